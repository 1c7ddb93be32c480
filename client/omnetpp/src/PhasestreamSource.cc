#include <omnetpp.h>

#include "Readers.h"

using namespace omnetpp;

namespace phasestream {

/// See PhasestreamSource.ned.
class PhasestreamSource : public cSimpleModule {
 public:
  ~PhasestreamSource() override { cancelAndDelete(timer); }

 protected:
  void initialize() override {
    timer = new cMessage("gap");
    stopTime = par("stopTime");
    numPackets = par("numPackets");
    WATCH(numSent);
    scheduleFrom(par("startTime"));
  }

  void handleMessage(cMessage*) override {
    auto* packet = new cPacket(par("packetName").stringValue());
    packet->setByteLength(par("packetLength"));
    for (const char* parameter : {"packetLength", "interArrivalTime"}) {
      if (Readers::current().addIdentities(par(parameter), *packet)) break;
    }
    ++numSent;
    emit(packetSentSignal, packet);
    send(packet, "out");
    scheduleFrom(simTime());
  }

 private:
  void scheduleFrom(simtime_t start) {
    if (numPackets >= 0 && numSent >= numPackets) return;
    const double gap = par("interArrivalTime");
    if (Readers::current().hasEnded(*this)) return;
    const simtime_t due = start + gap;
    if (stopTime < SIMTIME_ZERO || due < stopTime) scheduleAt(due, timer);
  }

  const simsignal_t packetSentSignal = registerSignal("packetSent");
  cMessage* timer = nullptr;
  simtime_t stopTime;
  intval_t numPackets = -1;
  intval_t numSent = 0;
};

Define_Module(PhasestreamSource);

}  // namespace phasestream
