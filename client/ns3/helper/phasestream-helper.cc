#include "phasestream-helper.h"

#include "ns3/phasestream-application.h"
#include "ns3/string.h"

namespace ns3
{

PhasestreamHelper::PhasestreamHelper(const std::string& model, const Address& remote)
{
    m_factory.SetTypeId(PhasestreamApplication::GetTypeId());
    m_factory.Set("Model", StringValue(model));
    m_factory.Set("Remote", AddressValue(remote));
}

void
PhasestreamHelper::SetAttribute(const std::string& name, const AttributeValue& value)
{
    m_factory.Set(name, value);
}

ApplicationContainer
PhasestreamHelper::Install(const NodeContainer& nodes) const
{
    ApplicationContainer applications;
    for (auto node = nodes.Begin(); node != nodes.End(); ++node)
    {
        const auto application = m_factory.Create<Application>();
        (*node)->AddApplication(application);
        applications.Add(application);
    }
    return applications;
}

int64_t
PhasestreamHelper::AssignStreams(const NodeContainer& nodes, int64_t stream)
{
    int64_t used = 0;
    for (auto node = nodes.Begin(); node != nodes.End(); ++node)
    {
        for (uint32_t i = 0; i < (*node)->GetNApplications(); ++i)
        {
            if (const auto source = DynamicCast<PhasestreamApplication>((*node)->GetApplication(i)))
            {
                used += source->AssignStreams(stream + used);
            }
        }
    }
    return used;
}

} // namespace ns3
