#ifndef PHASESTREAM_FLOWS_H
#define PHASESTREAM_FLOWS_H

#include "ns3/address.h"
#include "ns3/node.h"
#include "ns3/socket.h"

#include <list>
#include <unordered_map>

namespace ns3
{

/**
 * A socket, and so a source port, for each flow from one node to one destination.
 *
 * New flows may come for ever, and a node has 16,384 ephemeral ports. So beyond a limit, the flow
 * that has been silent longest makes room. Its datagram socket passes on to the new flow, because
 * ns-3.37 never frees a closed one. Its connection is closed, and the new flow makes its own.
 */
class PhasestreamFlows
{
  public:
    static constexpr uint32_t DEFAULT_MAX_FLOWS = 4096;

    struct Found
    {
        Ptr<Socket> socket;
        uint16_t port; //!< 0 for a protocol without ports
        bool isNew;    //!< whether the flow had no socket
    };

    /** @param protocol The type of the socket factory. */
    PhasestreamFlows(Ptr<Node> node,
                     TypeId protocol,
                     const Address& remote,
                     uint32_t maxFlows = DEFAULT_MAX_FLOWS);

    /** @return The socket for a flow's next packet. */
    Found Find(uint64_t flow);

    void Close();

  private:
    struct Flow
    {
        uint64_t number;
        Ptr<Socket> socket;
        uint16_t port;
    };

    Flow Open() const;

    Ptr<Node> m_node;
    TypeId m_protocol;
    Address m_remote;
    uint32_t m_maxFlows;
    std::list<Flow> m_flows; //!< the one that has been silent longest comes first
    std::unordered_map<uint64_t, std::list<Flow>::iterator> m_places;
};

} // namespace ns3

#endif
