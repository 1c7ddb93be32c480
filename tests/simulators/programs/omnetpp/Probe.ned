import phasestream.PhasestreamSource;

simple Probe
{
    parameters:
        string reads = default("");
        int rounds = default(1);
        volatile double sendInterval @unit(s) = default(0s);
        volatile int messageLength @unit(B) = default(0B);
        volatile int bits @unit(b) = default(0b);
        volatile double number = default(0);
        volatile string text = default("");
        double constant @unit(s) = default(0s);
    gates:
        input in @loose;
}

simple Waiter
{
    parameters:
        @isNetwork;
        volatile double interval @unit(ms) = default(0ms);
        volatile double number = default(0);
}

simple Nursery
{
}

network Probes
{
    submodules:
        a: Probe;
        b: Probe;
}

network AssignedInNed
{
    parameters:
        volatile double sendInterval @unit(s) = phasestream("gaps", 1, 1, 3);
        pattern[*].sendInterval = phasestream("gaps");
    submodules:
        pattern[2]: Probe;
        block[2]: Probe { sendInterval = phasestream("gaps"); }
        heir: Probe { sendInterval = parent.sendInterval; }
}

network Births
{
    submodules:
        nursery: Nursery;
}

network Packets
{
    submodules:
        source: PhasestreamSource;
        sink: Probe;
    connections:
        source.out --> sink.in;
}
