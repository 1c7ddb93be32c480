// Compares FqCoDel with a plain queue in front of a bottleneck link, under a model with flows, the
// same packets as one flow, and optionally the trace that the model was fitted to.
//
//   source --> [FIFO or FqCoDel] --- 5 Mbit/s ---> sink
//
// It prints the mean wait of a packet, and the mean over the source ports of their mean waits.

#include "ns3/command-line.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-address-helper.h"
#include "ns3/packet-sink-helper.h"
#include "ns3/phasestream-flows.h"
#include "ns3/phasestream-helper.h"
#include "ns3/point-to-point-helper.h"
#include "ns3/simulator.h"
#include "ns3/string.h"
#include "ns3/traffic-control-helper.h"
#include "ns3/udp-socket-factory.h"
#include "ns3/uinteger.h"

#include <algorithm>
#include <cstdio>
#include <fstream>
#include <functional>
#include <map>
#include <memory>
#include <numeric>
#include <optional>
#include <vector>

using namespace ns3;

namespace
{

constexpr uint32_t HEADER_BYTES = 8 + 20; // UDP and IPv4: the sizes are those of IP packets

/** Sets up a node's traffic to an address, and returns the time at which the run ends. */
using Source = std::function<Time(Ptr<Node>, const Address&)>;

/** The milliseconds that each flow's packets waited. */
using Waits = std::map<uint32_t, std::vector<double>>;

Source
ModelSource(const std::string& model, const std::string& flowColumn, double seconds)
{
    return [=](Ptr<Node> node, const Address& sink) {
        PhasestreamHelper source(model, sink);
        source.SetAttribute("FlowColumn", StringValue(flowColumn));
        source.SetAttribute("Overhead", UintegerValue(HEADER_BYTES));
        source.Install(node);
        PhasestreamHelper::AssignStreams(node, 0);
        return Seconds(seconds);
    };
}

Source
TraceSource(const std::string& path)
{
    return [=](Ptr<Node> node, const Address& sink) {
        const auto flows =
            std::make_shared<PhasestreamFlows>(node, UdpSocketFactory::GetTypeId(), sink);
        std::ifstream file(path);
        std::string line;
        NS_ABORT_MSG_UNLESS(std::getline(file, line) && line.rfind("time,flow,", 0) == 0,
                            path << " must be a CSV file with the header time,flow,bytes");
        std::optional<double> first;
        double time = 0;
        while (std::getline(file, line))
        {
            unsigned long flow = 0;
            unsigned bytes = 0;
            const int fields = std::sscanf(line.c_str(), "%lf,%lu,%u", &time, &flow, &bytes);
            first = first.value_or(time);
            NS_ABORT_MSG_UNLESS(fields == 3 && time >= *first,
                                path << " has a line that is no packet in order: " << line);
            const uint32_t payload = std::max(bytes, HEADER_BYTES + 1) - HEADER_BYTES;
            Simulator::Schedule(Seconds(time - *first), [=] {
                flows->Find(flow).socket->Send(Create<Packet>(payload));
            });
        }
        return Seconds(time - first.value_or(0) + 1);
    };
}

void
RecordWait(Waits* waits, Ptr<const QueueDiscItem> item)
{
    (*waits)[item->Hash()].push_back((Simulator::Now() - item->GetTimeStamp()).GetSeconds() * 1e3);
}

double
Mean(const std::vector<double>& values)
{
    return std::accumulate(values.begin(), values.end(), 0.0) / values.size();
}

void
Simulate(const char* name, const Source& source, const std::string& queue, const std::string& rate)
{
    NodeContainer nodes(2);
    PointToPointHelper link;
    link.SetDeviceAttribute("DataRate", StringValue(rate));
    link.SetDeviceAttribute("Mtu", UintegerValue(65535));
    link.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("1p")); // so packets wait above it
    const auto devices = link.Install(nodes);
    InternetStackHelper().Install(nodes);
    TrafficControlHelper control;
    control.SetRootQueueDisc("ns3::" + queue + "QueueDisc", "MaxSize", StringValue("1000p"));
    const auto discipline = control.Install(devices.Get(0)).Get(0);
    const auto addresses = Ipv4AddressHelper("10.0.0.0", "255.255.255.0").Assign(devices);
    const InetSocketAddress sink(addresses.GetAddress(1), 9);
    PacketSinkHelper("ns3::UdpSocketFactory", sink).Install(nodes.Get(1));

    Waits waits;
    discipline->TraceConnectWithoutContext("Dequeue", MakeBoundCallback(&RecordWait, &waits));
    Simulator::Stop(source(nodes.Get(0), sink));
    Simulator::Run();

    std::vector<double> ofPackets;
    std::vector<double> ofFlows;
    for (const auto& [flow, own] : waits)
    {
        ofPackets.insert(ofPackets.end(), own.begin(), own.end());
        ofFlows.push_back(Mean(own));
    }
    const auto& counts = discipline->GetStats();
    std::printf("%-9s %-8s %8u %6zu %6.2f%% %10.2f %10.2f\n",
                name,
                queue.c_str(),
                counts.nTotalReceivedPackets,
                waits.size(),
                100.0 * counts.nTotalDroppedPackets / counts.nTotalReceivedPackets,
                Mean(ofPackets),
                Mean(ofFlows));
    Simulator::Destroy();
}

} // namespace

int
main(int argc, char* argv[])
{
    std::string model = "capture";
    std::string column = "flow";
    std::string trace;
    std::string rate = "5Mbps";
    double seconds = 200;
    CommandLine options(__FILE__);
    options.AddValue("model", "A served model of gaps, sizes of IP packets and flows", model);
    options.AddValue("column", "Its column of flows", column);
    options.AddValue("trace", "A CSV file of time,flow,bytes to replay as well", trace);
    options.AddValue("rate", "The link's rate", rate);
    options.AddValue("seconds", "The simulated time under the model", seconds);
    options.Parse(argc, argv);

    std::puts("input     queue     packets  ports    loss  packet_ms    flow_ms");
    for (const char* queue : {"Fifo", "FqCoDel"})
    {
        if (!trace.empty())
        {
            Simulate("trace", TraceSource(trace), queue, rate);
        }
        Simulate("model", ModelSource(model, column, seconds), queue, rate);
        Simulate("one-flow", ModelSource(model, "", seconds), queue, rate);
    }
}
