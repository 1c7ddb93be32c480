import sys

from phasestream_cli.main import main

sys.exit(main())
