#include "phasestream-application.h"

#include "ns3/abort.h"
#include "ns3/double.h"
#include "ns3/simulator.h"
#include "ns3/string.h"
#include "ns3/trace-source-accessor.h"
#include "ns3/udp-socket-factory.h"
#include "ns3/uinteger.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <phasestream/adapter.h>

namespace ns3
{

NS_OBJECT_ENSURE_REGISTERED(PhasestreamApplication);

namespace
{

double
SecondsPerUnit(const phasestream::Column& column)
{
    const auto seconds = phasestream::seconds_in(column.unit);
    NS_ABORT_MSG_IF(phasestream::bytes_in(column.unit),
                    "phasestream: the gap column '"
                        << column.name << "' is in '" << column.unit
                        << "', which is not a unit of time; check the attribute GapColumn");
    if (!seconds && !column.unit.empty())
    {
        phasestream::warn("column '" + column.name + "' is in '" + column.unit +
                          "', which is not a known unit of time, so its values are taken as "
                          "seconds; GapScale can convert them");
    }
    return seconds.value_or(1);
}

double
BytesPerUnit(const phasestream::Column& column)
{
    const auto bytes = phasestream::bytes_in(column.unit);
    if (!bytes && !column.unit.empty())
    {
        phasestream::warn("column '" + column.name + "' is in '" + column.unit +
                          "', which is not a known unit of data, so its values are taken as "
                          "bytes; SizeScale can convert them");
    }
    return bytes.value_or(1);
}

} // namespace

TypeId
PhasestreamApplication::GetTypeId()
{
    using Self = PhasestreamApplication;
    const double positive = std::numeric_limits<double>::min();
    static TypeId tid =
        TypeId("ns3::PhasestreamApplication")
            .SetParent<Application>()
            .SetGroupName("Phasestream")
            .AddConstructor<Self>()
            .AddAttribute("Model",
                          "The served model's name.",
                          StringValue(""),
                          MakeStringAccessor(&Self::m_model),
                          MakeStringChecker())
            .AddAttribute("Server",
                          "HOST:PORT or unix:PATH. Default: PHASESTREAM_SERVER or 127.0.0.1:50051.",
                          StringValue(""),
                          MakeStringAccessor(&Self::m_server),
                          MakeStringChecker())
            .AddAttribute("Load",
                          "Multiplies the packet rate; a model's day keeps its length.",
                          DoubleValue(1),
                          MakeDoubleAccessor(&Self::SetLoad, &Self::GetLoad),
                          MakeDoubleChecker<double>(positive))
            .AddAttribute("Start",
                          "The model's time when the application starts, such as 08:00 or "
                          "Mon_08:00. Default: the model's own.",
                          StringValue(""),
                          MakeStringAccessor(&Self::SetStart, &Self::GetStart),
                          MakeStringChecker())
            .AddAttribute("GapColumn",
                          "The name of the column of times before each packet.",
                          StringValue("gap"),
                          MakeStringAccessor(&Self::m_gapColumn),
                          MakeStringChecker())
            .AddAttribute("SizeColumn",
                          "The name of the column of sizes. Default: the second column.",
                          StringValue("2"),
                          MakeStringAccessor(&Self::m_sizeColumn),
                          MakeStringChecker())
            .AddAttribute("FlowColumn",
                          "The name of a column of whole numbers, such as an identity. Each of its "
                          "values is a flow with a source port of its own. Default: one flow.",
                          StringValue(""),
                          MakeStringAccessor(&Self::m_flowColumn),
                          MakeStringChecker())
            .AddAttribute("MaxFlows",
                          "The most ports in use. Beyond it, a new flow takes the place of the "
                          "one that has been silent longest.",
                          UintegerValue(PhasestreamFlows::DEFAULT_MAX_FLOWS),
                          MakeUintegerAccessor(&Self::m_maxFlows),
                          MakeUintegerChecker<uint32_t>(1, 16384))
            .AddAttribute("GapScale",
                          "A positive factor on every gap. It also stretches a model's day.",
                          DoubleValue(1),
                          MakeDoubleAccessor(&Self::m_gapScale),
                          MakeDoubleChecker<double>(positive))
            .AddAttribute("SizeScale",
                          "A positive factor on every size.",
                          DoubleValue(1),
                          MakeDoubleAccessor(&Self::m_sizeScale),
                          MakeDoubleChecker<double>(positive))
            .AddAttribute("PacketSize",
                          "If not 0, this size is used in place of SizeColumn.",
                          UintegerValue(0),
                          MakeUintegerAccessor(&Self::m_packetSize),
                          MakeUintegerChecker<uint32_t>())
            .AddAttribute("Overhead",
                          "The bytes of each size that lower layers will add as headers. The "
                          "payload is the rest, and at least 1 byte.",
                          UintegerValue(0),
                          MakeUintegerAccessor(&Self::m_overhead),
                          MakeUintegerChecker<uint32_t>())
            .AddAttribute("MaxPackets",
                          "Stop after so many packets. 0: no limit.",
                          UintegerValue(0),
                          MakeUintegerAccessor(&Self::m_maxPackets),
                          MakeUintegerChecker<uint64_t>())
            .AddAttribute("Remote",
                          "The destination.",
                          AddressValue(),
                          MakeAddressAccessor(&Self::m_remote),
                          MakeAddressChecker())
            .AddAttribute("Protocol",
                          "The type of the socket factory.",
                          TypeIdValue(UdpSocketFactory::GetTypeId()),
                          MakeTypeIdAccessor(&Self::m_protocol),
                          MakeTypeIdChecker())
            .AddTraceSource("Tx",
                            "The socket took a packet.",
                            MakeTraceSourceAccessor(&Self::m_txTrace),
                            "ns3::Packet::TracedCallback")
            .AddTraceSource("Flow",
                            "A value of FlowColumn got a port, just before its packet is sent.",
                            MakeTraceSourceAccessor(&Self::m_flowTrace),
                            "ns3::PhasestreamApplication::FlowTracedCallback")
            .AddTraceSource("Refused",
                            "The socket had no room or no route for a packet, which is lost.",
                            MakeTraceSourceAccessor(&Self::m_refusedTrace),
                            "ns3::Packet::TracedCallback");
    return tid;
}

PhasestreamApplication::PhasestreamApplication()
    : m_variable(CreateObject<PhasestreamRandomVariable>())
{
}

int64_t
PhasestreamApplication::AssignStreams(int64_t stream)
{
    m_variable->SetStream(stream);
    return 1;
}

Ptr<PhasestreamRandomVariable>
PhasestreamApplication::GetVariable()
{
    // Left empty, these keep the defaults that the user has set for all variables.
    if (!m_model.empty())
    {
        m_variable->SetAttribute("Model", StringValue(m_model));
    }
    if (!m_server.empty())
    {
        m_variable->SetAttribute("Server", StringValue(m_server));
    }
    return m_variable;
}

void
PhasestreamApplication::SetLoad(double load)
{
    m_variable->SetAttribute("Load", DoubleValue(m_load = load));
}

double
PhasestreamApplication::GetLoad() const
{
    return m_load;
}

void
PhasestreamApplication::SetStart(std::string start)
{
    m_variable->SetAttribute("Start", StringValue(m_start = start));
}

std::string
PhasestreamApplication::GetStart() const
{
    return m_start;
}

void
PhasestreamApplication::DoDispose()
{
    m_sendEvent.Cancel();
    m_flows.reset();
    m_variable = nullptr;
    Application::DoDispose();
}

void
PhasestreamApplication::StartApplication()
{
    const auto& model = GetVariable()->GetModel();
    m_modelName = model.name;
    m_gapIndex = m_variable->GetColumnIndex(m_gapColumn);
    m_secondsPerUnit = SecondsPerUnit(model.columns[m_gapIndex]);
    m_variable->WarnIfStretched(m_gapIndex, m_gapScale);
    if (m_packetSize == 0)
    {
        NS_ABORT_MSG_IF(model.columns.size() == 1,
                        "phasestream: model '" << model.name
                                               << "' has only gaps; set the attribute PacketSize");
        m_sizeIndex = m_variable->GetColumnIndex(m_sizeColumn);
        m_bytesPerUnit = BytesPerUnit(model.columns[m_sizeIndex]);
    }
    NS_ABORT_MSG_IF(m_remote.IsInvalid(), "phasestream: the attribute Remote is not set");
    m_flows.emplace(GetNode(), m_protocol, m_remote, m_maxFlows);
    if (m_flowColumn.empty())
    {
        m_flows->Find(0); // so that TCP connects during the first gap
    }
    else
    {
        m_flowIndex = m_variable->GetColumnIndex(m_flowColumn);
    }
    ScheduleNext();
}

void
PhasestreamApplication::StopApplication()
{
    m_sendEvent.Cancel();
    if (m_flows)
    {
        m_flows->Close();
    }
}

void
PhasestreamApplication::ScheduleNext()
{
    if ((m_maxPackets != 0 && m_packets >= m_maxPackets) || m_variable->HasEnded())
    {
        return;
    }
    const auto row = m_variable->GetRow();
    const double gap = row[m_gapIndex] * m_gapScale * m_secondsPerUnit;
    const double size =
        m_packetSize != 0 ? m_packetSize : row[m_sizeIndex] * m_sizeScale * m_bytesPerUnit;
    NS_ABORT_MSG_UNLESS(gap >= 0 && size >= 0 && size <= std::numeric_limits<int32_t>::max(),
                        "phasestream: no packet can have a gap of "
                            << gap << " s and a size of " << size << " bytes; check model '"
                            << m_variable->GetModel().name << "' and the scales");
    const auto payload = static_cast<uint32_t>(std::max(1.0, std::round(size) - m_overhead));
    const double flow = m_flowIndex ? row[*m_flowIndex] : 0;
    NS_ABORT_MSG_UNLESS(flow >= 0 && flow <= 0x1p53 && flow == std::floor(flow),
                        "phasestream: column '" << m_flowColumn << "' gave " << flow
                                                << ", but FlowColumn needs whole numbers from 0");
    m_sendEvent = Simulator::Schedule(Seconds(gap),
                                      &PhasestreamApplication::Send,
                                      this,
                                      payload,
                                      static_cast<uint64_t>(flow));
}

void
PhasestreamApplication::Send(uint32_t payload, uint64_t flow)
{
    ++m_packets;
    const auto [socket, port, isNew] = m_flows->Find(flow);
    if (isNew)
    {
        m_flowTrace(flow, port);
    }
    const auto packet = Create<Packet>(payload);
    if (m_mtuCheck.Send(socket, packet, m_modelName) >= 0)
    {
        m_txTrace(packet);
    }
    else
    {
        // A full TCP buffer reports the same error as a datagram that can never be sent.
        NS_ABORT_MSG_IF(socket->GetErrno() == Socket::ERROR_MSGSIZE &&
                            socket->GetSocketType() != Socket::NS3_SOCK_STREAM,
                        "phasestream: " << payload << " bytes do not fit in a datagram; lower "
                                        << "SizeScale, or set Protocol to ns3::TcpSocketFactory");
        m_refusedTrace(packet);
    }
    ScheduleNext();
}

} // namespace ns3
