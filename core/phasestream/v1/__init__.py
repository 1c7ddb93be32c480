"""The gRPC contract, generated from protos/ by protos/generate.py."""
