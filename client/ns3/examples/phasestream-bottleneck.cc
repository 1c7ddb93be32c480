// Sends a fitted model's packets through a bottleneck link with a drop-tail queue, and prints
// their loss beside that of independent packets with the same gap and size distributions.
//
//   sources --> [queue] --- 10 Mbit/s ---> sink

#include "ns3/command-line.h"
#include "ns3/double.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-address-helper.h"
#include "ns3/packet-sink-helper.h"
#include "ns3/phasestream-application.h"
#include "ns3/phasestream-helper.h"
#include "ns3/point-to-point-helper.h"
#include "ns3/point-to-point-net-device.h"
#include "ns3/simulator.h"
#include "ns3/string.h"
#include "ns3/uinteger.h"

#include <cstdio>

using namespace ns3;

namespace
{

constexpr uint64_t LINK_BITS_PER_SECOND = 10'000'000;
constexpr uint32_t HEADER_BYTES = 8 + 20 + 2; // UDP, IPv4, PPP

struct Experiment
{
    uint32_t sources = 1;
    uint32_t places = 100;
    double load = 0.7;
    double seconds = 100;
};

/** The factor on each source's gaps at which all together offer the wanted load. */
double
GapScale(const Experiment& experiment, const phasestream::Model& model)
{
    NS_ABORT_MSG_IF(model.columns.size() < 2, model.name << " needs columns of gaps and sizes");
    const double bitsPerSecond = 8 * model.columns[1].mean / model.columns[0].mean;
    return experiment.sources * bitsPerSecond / (experiment.load * LINK_BITS_PER_SECOND);
}

void
Simulate(const Experiment& experiment, const std::string& model)
{
    NodeContainer nodes(2);
    PointToPointHelper link;
    link.SetDeviceAttribute("DataRate", DataRateValue(LINK_BITS_PER_SECOND));
    link.SetDeviceAttribute("Mtu", UintegerValue(65535));
    link.SetChannelAttribute("Delay", StringValue("1ms"));
    link.SetQueue("ns3::DropTailQueue",
                  "MaxSize",
                  QueueSizeValue(QueueSize(QueueSizeUnit::PACKETS, experiment.places)));
    link.DisableFlowControl(); // no queue discipline, so that the link's queue is the only one
    const auto devices = link.Install(nodes);
    InternetStackHelper().Install(nodes);
    const auto addresses = Ipv4AddressHelper("10.0.0.0", "255.255.255.0").Assign(devices);

    const InetSocketAddress sink(addresses.GetAddress(1), 9);
    PacketSinkHelper("ns3::UdpSocketFactory", sink).Install(nodes.Get(1));

    PhasestreamHelper source(model, sink);
    source.SetAttribute("Overhead", UintegerValue(HEADER_BYTES));
    for (uint32_t i = 0; i < experiment.sources; ++i)
    {
        const auto application = source.Install(nodes.Get(0)).Get(0);
        const auto variable = DynamicCast<PhasestreamApplication>(application)->GetVariable();
        application->SetAttribute("GapScale",
                                  DoubleValue(GapScale(experiment, variable->GetModel())));
    }
    PhasestreamHelper::AssignStreams(nodes, 0);

    Simulator::Stop(Seconds(experiment.seconds));
    Simulator::Run();

    const auto queue = DynamicCast<PointToPointNetDevice>(devices.Get(0))->GetQueue();
    const uint32_t lost = queue->GetTotalDroppedPackets();
    const uint32_t sent = lost + queue->GetTotalReceivedPackets();
    const double percent = sent ? 100.0 * lost / sent : 0;
    std::printf("%-16s %10u %10u %8.3f%%\n", model.c_str(), sent, lost, percent);
    Simulator::Destroy();
}

} // namespace

int
main(int argc, char* argv[])
{
    Experiment experiment;
    std::string model = "bellcore";
    std::string baseline = "bellcore-iid";
    CommandLine options(__FILE__);
    options.AddValue("model", "A served model of gaps in seconds and sizes in bytes", model);
    options.AddValue("baseline", "The model to compare it with, or none", baseline);
    options.AddValue("sources", "The number of sources that share the load", experiment.sources);
    options.AddValue("load", "The offered share of the link's rate", experiment.load);
    options.AddValue("places", "The buffer size, in packets", experiment.places);
    options.AddValue("seconds", "The simulated time", experiment.seconds);
    options.Parse(argc, argv);
    NS_ABORT_MSG_UNLESS(experiment.load > 0 && experiment.seconds > 0, "load and seconds must be > 0");

    std::printf("%-16s %10s %10s %9s\n", "model", "packets", "lost", "loss");
    Simulate(experiment, model);
    if (baseline != "none")
    {
        Simulate(experiment, baseline);
    }
}
