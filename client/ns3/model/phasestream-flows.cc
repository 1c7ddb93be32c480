#include "phasestream-flows.h"

#include "ns3/abort.h"
#include "ns3/inet-socket-address.h"
#include "ns3/inet6-socket-address.h"

namespace ns3
{

namespace
{

void
ConnectionFailed(Address remote, Ptr<Socket> socket)
{
    NS_FATAL_ERROR("phasestream: node " << socket->GetNode()->GetId() << " cannot connect to "
                                        << remote << "; check Remote, Protocol and the routes");
}

uint16_t
PortOf(Ptr<Socket> socket)
{
    Address local;
    socket->GetSockName(local);
    if (InetSocketAddress::IsMatchingType(local))
    {
        return InetSocketAddress::ConvertFrom(local).GetPort();
    }
    const bool version6 = Inet6SocketAddress::IsMatchingType(local);
    return version6 ? Inet6SocketAddress::ConvertFrom(local).GetPort() : 0;
}

} // namespace

PhasestreamFlows::PhasestreamFlows(Ptr<Node> node,
                                   TypeId protocol,
                                   const Address& remote,
                                   uint32_t maxFlows)
    : m_node(node),
      m_protocol(protocol),
      m_remote(remote),
      m_maxFlows(maxFlows)
{
    NS_ABORT_MSG_IF(maxFlows == 0, "phasestream: there must be room for one flow");
}

PhasestreamFlows::Found
PhasestreamFlows::Find(uint64_t flow)
{
    const auto [place, isNew] = m_places.try_emplace(flow);
    if (isNew)
    {
        if (m_flows.size() < m_maxFlows)
        {
            m_flows.push_front(Open());
        }
        else
        {
            Flow& oldest = m_flows.front();
            m_places.erase(oldest.number);
            if (oldest.socket->GetSocketType() == Socket::NS3_SOCK_STREAM)
            {
                oldest.socket->Close();
                oldest = Open();
            }
        }
        m_flows.front().number = flow;
        place->second = m_flows.begin();
    }
    m_flows.splice(m_flows.end(), m_flows, place->second);
    return {m_flows.back().socket, m_flows.back().port, isNew};
}

void
PhasestreamFlows::Close()
{
    for (const Flow& flow : m_flows)
    {
        flow.socket->Close();
    }
    m_flows.clear();
    m_places.clear();
}

PhasestreamFlows::Flow
PhasestreamFlows::Open() const
{
    const auto socket = Socket::CreateSocket(m_node, m_protocol);
    socket->SetAllowBroadcast(true);
    socket->SetConnectCallback(MakeNullCallback<void, Ptr<Socket>>(),
                               MakeBoundCallback(&ConnectionFailed, m_remote));
    const bool version6 = Inet6SocketAddress::IsMatchingType(m_remote);
    NS_ABORT_MSG_IF((version6 ? socket->Bind6() : socket->Bind()) != 0,
                    "phasestream: node " << m_node->GetId() << " has no free port; lower MaxFlows, "
                                         << "or with TCP ns3::TcpSocketBase::MaxSegLifetime");
    if (socket->Connect(m_remote) != 0)
    {
        ConnectionFailed(m_remote, socket);
    }
    socket->ShutdownRecv();
    return {0, socket, PortOf(socket)};
}

} // namespace ns3
