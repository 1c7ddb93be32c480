#include "phasestream-mtu-check.h"

#include "ns3/ipv4-l3-protocol.h"
#include "ns3/ipv6-l3-protocol.h"

#include <phasestream/adapter.h>

namespace ns3
{

template <typename Ip, typename Header>
void
PhasestreamMtuCheck::Outgoing(const Header& header, Ptr<const Packet> packet, uint32_t interface)
{
    constexpr uint32_t ETHERNET_BYTES = 18;
    m_largestChecked = m_payload;
    const uint32_t size = header.GetSerializedSize() + packet->GetSize();
    const uint32_t mtu = m_node->GetObject<Ip>()->GetNetDevice(interface)->GetMtu();
    if (size > mtu)
    {
        const uint32_t headers = size - m_payload;
        phasestream::warn("IP fragments the largest packets of model '" + m_model +
                          "': with " + std::to_string(headers) +
                          " bytes of UDP and IP headers they exceed the MTU of " +
                          std::to_string(mtu) +
                          " bytes. If the model's sizes include headers, set the attribute "
                          "Overhead (" +
                          std::to_string(headers + ETHERNET_BYTES) +
                          " for Ethernet frames); otherwise raise the device's Mtu");
    }
}

template <typename Ip, typename Header>
void
PhasestreamMtuCheck::Listen(bool on)
{
    if (const auto ip = m_node->GetObject<Ip>())
    {
        const auto callback = MakeCallback(&PhasestreamMtuCheck::Outgoing<Ip, Header>, this);
        on ? ip->TraceConnectWithoutContext("SendOutgoing", callback)
           : ip->TraceDisconnectWithoutContext("SendOutgoing", callback);
    }
}

int
PhasestreamMtuCheck::Send(Ptr<Socket> socket, Ptr<Packet> packet, const std::string& model)
{
    if (packet->GetSize() <= m_largestChecked || socket->GetSocketType() != Socket::NS3_SOCK_DGRAM)
    {
        return socket->Send(packet);
    }
    m_node = socket->GetNode();
    m_model = model;
    m_payload = packet->GetSize();
    Listen<Ipv4L3Protocol, Ipv4Header>(true);
    Listen<Ipv6L3Protocol, Ipv6Header>(true);
    const int sent = socket->Send(packet);
    Listen<Ipv4L3Protocol, Ipv4Header>(false);
    Listen<Ipv6L3Protocol, Ipv6Header>(false);
    m_node = nullptr;
    return sent;
}

} // namespace ns3
