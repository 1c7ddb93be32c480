// Times GetValue() through the base class, as an ns-3 application calls it.
//
// Arguments: a model and a number of values. Prints the seconds and the sum of the values for the
// served variable and for ns-3's exponential one, and then the served variable's key.
#include "ns3/phasestream-random-variable.h"
#include "ns3/string.h"

#include <chrono>
#include <cinttypes>
#include <cstdio>

using namespace ns3;

static void
Measure(Ptr<RandomVariableStream> variable, long values)
{
    const auto start = std::chrono::steady_clock::now();
    double sum = 0;
    for (long i = 0; i < values; ++i)
    {
        sum += variable->GetValue();
    }
    const std::chrono::duration<double> time = std::chrono::steady_clock::now() - start;
    std::printf("%.9f %.17g ", time.count(), sum);
}

int
main(int, char** argv)
{
    const long values = std::stol(argv[2]);
    auto served = CreateObject<PhasestreamRandomVariable>();
    served->SetAttribute("Model", StringValue(argv[1]));
    const auto [seed, stream] = served->GetKey();
    Measure(served, values); // includes connecting, and the small first blocks
    served = nullptr;        // ends its prefetching, which would slow the peer down
    Measure(CreateObject<ExponentialRandomVariable>(), values);
    std::printf("%" PRIu64 " %" PRIu64 "\n", seed, stream);
}
