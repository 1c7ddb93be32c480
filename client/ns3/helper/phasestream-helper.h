#ifndef PHASESTREAM_HELPER_H
#define PHASESTREAM_HELPER_H

#include "ns3/address.h"
#include "ns3/application-container.h"
#include "ns3/node-container.h"
#include "ns3/object-factory.h"

#include <string>

namespace ns3
{

/** Installs PhasestreamApplications, each with a sequence of its own. */
class PhasestreamHelper
{
  public:
    /**
     * @param model The served model's name.
     * @param remote The destination.
     */
    PhasestreamHelper(const std::string& model, const Address& remote);

    /** Sets an attribute of the applications that are installed from now on. */
    void SetAttribute(const std::string& name, const AttributeValue& value);

    /** Installs one application on each node. A single node converts to a container. */
    ApplicationContainer Install(const NodeContainer& nodes) const;

    /**
     * Gives consecutive stream numbers to the PhasestreamApplications on some nodes.
     *
     * @return The number of streams used.
     */
    static int64_t AssignStreams(const NodeContainer& nodes, int64_t stream);

  private:
    ObjectFactory m_factory;
};

} // namespace ns3

#endif
