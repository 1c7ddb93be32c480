# Builds src/libphasestream.so and the example. OMNeT++'s `setenv` must have been sourced.
MODE ?= release

.PHONY: all library example clean

all: library example

library:
	cd src && opp_makemake -f --make-so -o phasestream && $(MAKE) MODE=$(MODE)

example:
	cd examples && opp_makemake -f --make-so -o bottleneck && $(MAKE) MODE=$(MODE)

clean:
	rm -rf src/out src/Makefile src/*.so examples/out examples/Makefile examples/*.so examples/results
