#ifndef PHASESTREAM_MTU_CHECK_H
#define PHASESTREAM_MTU_CHECK_H

#include "ns3/node.h"
#include "ns3/packet.h"
#include "ns3/socket.h"

#include <string>

namespace ns3
{

/**
 * Warns when the sending node's IP layer fragments a datagram, because then the link does not
 * carry the model's packets.
 *
 * It listens to the IP layer only while it sends a packet that is larger than all before. Asking
 * for the route instead would set off a search under on-demand routing, and so change the run.
 */
class PhasestreamMtuCheck
{
  public:
    /** @return What Socket::Send returns. */
    int Send(Ptr<Socket> socket, Ptr<Packet> packet, const std::string& model);

  private:
    template <typename Ip, typename Header>
    void Listen(bool on);

    template <typename Ip, typename Header>
    void Outgoing(const Header& header, Ptr<const Packet> packet, uint32_t interface);

    Ptr<Node> m_node;
    std::string m_model;
    uint32_t m_payload{0};
    uint32_t m_largestChecked{0};
};

} // namespace ns3

#endif
