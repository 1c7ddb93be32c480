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
PrintFlow(std::string source, uint64_t flow, uint16_t port)
{
    std::printf("%s %lu %u\n", source.c_str(), flow, port);
}

void
PrintPort(std::string sink, Ptr<const Packet>, const Address& from)
{
    const uint16_t port = InetSocketAddress::IsMatchingType(from)
                              ? InetSocketAddress::ConvertFrom(from).GetPort()
                              : Inet6SocketAddress::ConvertFrom(from).GetPort();
    std::printf("%s %u\n", sink.c_str(), port);
}

/** Waits for one gap after the other, taken in this unit, and prints the times. */
void
Wait(Ptr<RandomVariableStream> gaps, Time unit)
{
    std::printf("%.17g ", Simulator::Now().GetSeconds());
    const Time gap = NanoSeconds(gaps->GetValue() * unit.GetNanoSeconds());
    Simulator::Schedule(gap, Wait, gaps, unit);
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
    for (const char* protocol : {"ns3::UdpSocketFactory", "ns3::TcpSocketFactory"})
    {
        const auto sinks = PacketSinkHelper(protocol, to).Install(nodes);
        sinks.Get(0)->TraceConnect("Rx", "from0", MakeCallback(PrintPort));
    }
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
        application->TraceConnect("Flow", "flow" + name, MakeCallback(PrintFlow));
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
        else if (step == "wait")
        {
            Simulator::ScheduleNow(Wait, variable, Time(name));
            Simulator::Stop(Seconds(seconds));
            Simulator::Run();
            Simulator::Destroy();
            std::printf("\n");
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
