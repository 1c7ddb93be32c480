// Prints what ns-3 variables and applications give. The arguments are steps, done in order.
#include "ns3/config.h"
#include "ns3/inet6-socket-address.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/packet-sink-helper.h"
#include "ns3/phasestream-module.h"
#include "ns3/simulator.h"
#include "ns3/string.h"

#include <cstdio>
#include <sstream>

using namespace ns3;

namespace
{

void
PrintPacket(std::string source, Ptr<const Packet> packet)
{
    std::printf("%s %ld %u\n", source.c_str(), Simulator::Now().GetNanoSeconds(), packet->GetSize());
}

void
Send(const std::string& model, bool version6, uint16_t mtu, double seconds)
{
    NodeContainer nodes(2);
    InternetStackHelper().Install(nodes);
    for (auto node = nodes.Begin(); node != nodes.End(); ++node)
    {
        (*node)->GetDevice(0)->SetMtu(mtu);
    }
    const Address to = version6 ? Address(Inet6SocketAddress(Ipv6Address::GetLoopback(), 9))
                                : Address(InetSocketAddress(Ipv4Address::GetLoopback(), 9));
    PacketSinkHelper("ns3::UdpSocketFactory", to).Install(nodes);
    PacketSinkHelper("ns3::TcpSocketFactory", to).Install(nodes);
    PhasestreamHelper helper(model, to);
    const auto applications = helper.Install(nodes);
    std::printf("streams %ld\n", helper.AssignStreams(nodes, 40));
    for (uint32_t i = 0; i < applications.GetN(); ++i)
    {
        const auto application = DynamicCast<PhasestreamApplication>(applications.Get(i));
        const auto [seed, stream] = application->GetVariable()->GetKey();
        const auto name = std::to_string(i);
        std::printf("key%u %lu %lu\n", i, seed, stream);
        application->TraceConnect("Tx", "sent" + name, MakeCallback(PrintPacket));
        application->TraceConnect("Refused", "refused" + name, MakeCallback(PrintPacket));
    }
    Simulator::Stop(Seconds(seconds));
    Simulator::Run();
    Simulator::Destroy();
}

} // namespace

int
main(int argc, char** argv)
{
    Ptr<PhasestreamRandomVariable> variable;
    uint16_t mtu = 65535;
    double seconds = 1000;
    for (int i = 1; i < argc; ++i)
    {
        std::istringstream words(argv[i]);
        std::string step;
        std::string name;
        std::string value;
        words >> step >> name >> value;
        if (step == "global")
        {
            Config::SetGlobal(name, StringValue(value));
        }
        else if (step == "default")
        {
            const bool inherited = name == "StartTime" || name == "StopTime";
            const std::string type = inherited ? "Application" : "PhasestreamApplication";
            Config::SetDefault("ns3::" + type + "::" + name, StringValue(value));
        }
        else if (step == "mtu")
        {
            mtu = std::stoi(name);
        }
        else if (step == "seconds")
        {
            seconds = std::stod(name);
        }
        else if (step == "new")
        {
            ObjectFactory factory;
            std::istringstream("ns3::PhasestreamRandomVariable[" + name + "]") >> factory;
            variable = factory.Create<PhasestreamRandomVariable>();
        }
        else if (step == "set")
        {
            variable->SetAttribute(name, StringValue(value));
        }
        else if (step == "key")
        {
            std::printf("%lu %lu\n", variable->GetKey()[0], variable->GetKey()[1]);
        }
        else if (step == "values" || step == "integers")
        {
            for (int left = std::stoi(name); left > 0; --left)
            {
                const Ptr<RandomVariableStream> any = variable;
                std::printf("%.17g ", step == "values" ? any->GetValue() : any->GetInteger());
            }
            std::printf("\n");
        }
        else
        {
            Send(name, step == "send6", mtu, seconds);
        }
    }
}
