#ifndef PHASESTREAM_APPLICATION_H
#define PHASESTREAM_APPLICATION_H

#include "phasestream-flows.h"
#include "phasestream-mtu-check.h"
#include "phasestream-random-variable.h"

#include "ns3/address.h"
#include "ns3/application.h"
#include "ns3/event-id.h"
#include "ns3/packet.h"
#include "ns3/socket.h"
#include "ns3/traced-callback.h"

#include <optional>
#include <string>

namespace ns3
{

/**
 * Sends one packet for each row of a served model: it waits for the row's gap, and then sends a
 * packet of the row's size. It stops when the model's schedule ends.
 */
class PhasestreamApplication : public Application
{
  public:
    /** The signature of the trace source Flow. */
    using FlowTracedCallback = void (*)(uint64_t flow, uint16_t port);

    static TypeId GetTypeId();
    PhasestreamApplication();

// This overrides a method from ns-3.42 on, and nothing before.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wsuggest-override"
#ifdef __clang__
#pragma clang diagnostic ignored "-Winconsistent-missing-override"
#endif
    /**
     * @param stream The stream number to use.
     * @return The number of streams used: 1.
     */
    int64_t AssignStreams(int64_t stream);
#pragma GCC diagnostic pop

    /** @return The variable that the rows come from, to ask for its key or its model. */
    Ptr<PhasestreamRandomVariable> GetVariable();

  protected:
    void DoDispose() override;

  private:
    void StartApplication() override;
    void StopApplication() override;

    void SetLoad(double load);
    double GetLoad() const;
    void SetStart(std::string start);
    std::string GetStart() const;

    void ScheduleNext();
    void Send(uint32_t payload, uint64_t flow);

    std::string m_model;
    std::string m_server;
    double m_load{1};
    std::string m_start;
    std::string m_gapColumn;
    std::string m_sizeColumn;
    std::string m_flowColumn;
    uint32_t m_maxFlows{0};
    double m_gapScale{1};
    double m_sizeScale{1};
    uint32_t m_packetSize{0};
    uint32_t m_overhead{0};
    uint64_t m_maxPackets{0};
    Address m_remote;
    TypeId m_protocol;

    Ptr<PhasestreamRandomVariable> m_variable;
    std::string m_modelName;
    std::size_t m_gapIndex{0};
    std::size_t m_sizeIndex{0};
    std::optional<std::size_t> m_flowIndex;
    double m_secondsPerUnit{1};
    double m_bytesPerUnit{1};
    std::optional<PhasestreamFlows> m_flows;
    PhasestreamMtuCheck m_mtuCheck;
    EventId m_sendEvent;
    uint64_t m_packets{0};
    TracedCallback<Ptr<const Packet>> m_txTrace;
    TracedCallback<Ptr<const Packet>> m_refusedTrace;
    TracedCallback<uint64_t, uint16_t> m_flowTrace;
};

} // namespace ns3

#endif
