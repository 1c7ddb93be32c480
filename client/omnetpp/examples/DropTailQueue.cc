#include <omnetpp.h>

#include <cstdio>
#include <deque>

using namespace omnetpp;

/// Keeps only the times at which its packets will have left, which is all that loss depends on.
class DropTailQueue : public cSimpleModule {
 protected:
  void handleMessage(cMessage* message) override {
    const double bits = check_and_cast<cPacket*>(message)->getBitLength();
    delete message;
    ++arrived;
    while (!departures.empty() && departures.front() <= simTime()) departures.pop_front();
    if (static_cast<intval_t>(departures.size()) > par("places").intValue()) {
      ++lost;
      return;
    }
    const simtime_t start = departures.empty() ? simTime() : departures.back();
    departures.push_back(start + bits / par("datarate").doubleValue());
  }

  void finish() override {
    const double loss = arrived ? static_cast<double>(lost) / arrived : 0;
    recordScalar("loss", loss);
    std::printf("repetition %s: %-12s %8ld packets %7ld lost %7.3f%%\n",
                getEnvir()->getConfigEx()->getVariable(CFGVAR_REPETITION), getName(), arrived, lost,
                100 * loss);
  }

 private:
  std::deque<simtime_t> departures;
  long arrived = 0;
  long lost = 0;
};

Define_Module(DropTailQueue);
