import phasestream.PhasestreamSource;

//
// A drop-tail queue in front of a link. It prints and records the share of packets that it loses.
//
simple DropTailQueue
{
    parameters:
        @display("i=block/queue");
        int places;                   // the buffer size, in packets
        double datarate @unit(bps);
    gates:
        input in;
}

//
// Two equal queues, one fed by correlated traffic and one by independent traffic.
//
network Bottleneck
{
    submodules:
        correlatedSource: PhasestreamSource { @display("p=60,50"); }
        correlated: DropTailQueue { @display("p=220,50"); }
        independentSource: PhasestreamSource { @display("p=60,130"); }
        independent: DropTailQueue { @display("p=220,130"); }
    connections:
        correlatedSource.out --> correlated.in;
        independentSource.out --> independent.in;
}
