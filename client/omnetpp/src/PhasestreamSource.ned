package phasestream;

//
// Sends one packet for each row of a model on a phasestream server: it waits for the row's gap,
// and then sends a packet of the row's size. It stops when the model's schedule ends.
//
// Each identity of the row, such as its flow, is a parameter of the packet, with the column's name:
// packet->par("flow").longValue().
//
// The ini options phasestream-load and phasestream-start set its rate and its time of day.
//
// To post-process the values, assign an expression to interArrivalTime or packetLength. For a
// model of gaps alone, assign packetLength a constant or a distribution.
//
simple PhasestreamSource
{
    parameters:
        @display("i=block/source");
        @signal[packetSent](type=omnetpp::cPacket);
        @statistic[packetSent](title="packets sent"; record=count,"sum(packetBytes)","vector(packetBytes)"?; interpolationmode=none);
        string model;                         // the served model's name
        string gapColumn = default("gap");    // a column's name
        string sizeColumn = default("2");     // a column's name; by default the second column
        double gapScale = default(1);         // also stretches a model's day
        double sizeScale = default(1);
        int stream = default(-1);             // -1: a stream of this module's own
        volatile double interArrivalTime @unit(s) = default(phasestream(model, gapColumn, gapScale, stream));
        volatile int packetLength @unit(B) = default(phasestream(model, sizeColumn, sizeScale, stream));
        double startTime @unit(s) = default(0s);   // when the first gap begins
        double stopTime @unit(s) = default(-1s);   // negative: never
        int numPackets = default(-1);              // negative: no limit
        string packetName = default("packet");
    gates:
        output out;
}
