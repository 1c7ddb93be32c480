"""A server for the answers that a real one gives only by mishap, or gave in another release."""

import threading
import time

import grpc

from phasestream.v1 import variate_service_pb2 as pb
from phasestream.v1 import variate_service_pb2_grpc as rpc


class Counting(rpc.VariateServiceServicer):
    """Row i is the number i. It knows no settings, like the first release.

    `fault(call, context, batch)` may spoil each batch, and `lookup(request, context, model)` each
    model. Streams have `end` rows.
    """

    def __init__(self):
        self.fault = self.lookup = lambda *_: None
        self.delay, self.end, self.requests = 0, 2**64, []
        self.held, self.cancelled = threading.Event(), threading.Event()

    def GetModel(self, request, context):
        time.sleep(self.delay)
        model = pb.ModelInfo(name="m", digest="d", generator=1, columns=[{"name": "gap"}])
        self.lookup(request, context, model)
        return pb.GetModelResponse(model=model)

    def StreamVariates(self, request, context):
        if request.WhichOneof("source") not in ("key", "checkpoint"):
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, "the request has no source; set one")
        self.requests.append(request)
        call, start = len(self.requests), int(request.checkpoint or 0)
        stop = min(start + request.rows, self.end)
        for first in range(start, stop, 300):
            values = range(first, min(first + 300, stop))
            batch = pb.Batch(position=first, columns=1, values=values)
            batch.checkpoint = str(values.stop).encode()
            self.fault(call, context, batch)
            yield pb.StreamVariatesResponse(batch=batch)
        if start + request.rows > self.end:
            self.announce_end(context)

    def announce_end(self, context):
        context.set_trailing_metadata([("phasestream-end", str(self.end))])
        context.abort(grpc.StatusCode.OUT_OF_RANGE, "the stream has ended")

    def hold(self, context):
        """Answers no more until the client cancels the call."""
        context.add_callback(self.cancelled.set)
        self.held.set()
        self.cancelled.wait(60)
