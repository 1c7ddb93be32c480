// A TCP transfer over one link. Writes an ASCII trace, and prints the link's own count of the
// packets and of the IP bytes that joined the sender's queue.
#include <iostream>

#include "ns3/bulk-send-helper.h"
#include "ns3/drop-tail-queue.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-address-helper.h"
#include "ns3/packet-sink-helper.h"
#include "ns3/point-to-point-helper.h"
#include "ns3/point-to-point-net-device.h"
#include "ns3/simulator.h"
#include "ns3/string.h"
#include "ns3/uinteger.h"

using namespace ns3;

int main(int, char** arguments) {
    NodeContainer nodes(2);
    PointToPointHelper link;
    link.SetDeviceAttribute("DataRate", StringValue("5Mbps"));
    NetDeviceContainer devices = link.Install(nodes);
    InternetStackHelper().Install(nodes);
    auto addresses = Ipv4AddressHelper("10.1.1.0", "255.255.255.0").Assign(devices);
    InetSocketAddress sink(addresses.GetAddress(1), 9);
    BulkSendHelper sender("ns3::TcpSocketFactory", sink);
    sender.SetAttribute("MaxBytes", UintegerValue(536000));
    sender.Install(nodes.Get(0)).Start(Seconds(1));
    PacketSinkHelper("ns3::TcpSocketFactory", sink).Install(nodes.Get(1));
    link.EnableAsciiAll(AsciiTraceHelper().CreateFileStream(arguments[1]));
    Simulator::Stop(Seconds(10));
    Simulator::Run();
    auto queue = DynamicCast<PointToPointNetDevice>(devices.Get(0))->GetQueue();
    auto packets = queue->GetTotalReceivedPackets();
    auto bytes = queue->GetTotalReceivedBytes() - 2 * packets;  // less the PPP headers
    std::cout << packets << " " << bytes << "\n";
    Simulator::Destroy();
}
