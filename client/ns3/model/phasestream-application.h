#ifndef PHASESTREAM_APPLICATION_H
#define PHASESTREAM_APPLICATION_H

#include "phasestream-mtu-check.h"
#include "phasestream-random-variable.h"

#include "ns3/address.h"
#include "ns3/application.h"
#include "ns3/event-id.h"
#include "ns3/packet.h"
#include "ns3/socket.h"
#include "ns3/traced-callback.h"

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

    void OpenSocket();
    void ScheduleNext();
    void Send(uint32_t payload);
    void ConnectionFailed(Ptr<Socket> socket);

    std::string m_model;
    std::string m_server;
    double m_load{1};
    std::string m_start;
    std::string m_gapColumn;
    std::string m_sizeColumn;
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
    double m_secondsPerUnit{1};
    double m_bytesPerUnit{1};
    Ptr<Socket> m_socket;
    PhasestreamMtuCheck m_mtuCheck;
    EventId m_sendEvent;
    uint64_t m_packets{0};
    TracedCallback<Ptr<const Packet>> m_txTrace;
    TracedCallback<Ptr<const Packet>> m_refusedTrace;
};

} // namespace ns3

#endif
