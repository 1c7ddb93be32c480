#include <omnetpp.h>

#include <cstdio>

using namespace omnetpp;

/// Reads the parameters that `reads` names, in that order, `rounds` times, and prints them.
class Probe : public cSimpleModule {
  void initialize() override { scheduleAfter(0, new cMessage); }

  void handleMessage(cMessage* message) override {
    if (message->isPacket()) {
      std::printf("read %s.time %.17g\n", getFullName(), simTime().dbl());
      std::printf("read %s.bytes %ld\n", getFullName(), static_cast<cPacket*>(message)->getByteLength());
      for (int i = 0; i < message->getParList().size(); ++i) {
        cMsgPar& identity = message->par(i);
        std::printf("read %s.%s %ld\n", getFullName(), identity.getName(), identity.longValue());
      }
    } else {
      for (int round = 0; round < par("rounds").intValue(); ++round) {
        for (const auto& name : cStringTokenizer(par("reads")).asVector()) print(par(name.c_str()));
      }
    }
    delete message;
  }

  void print(const cPar& parameter) {
    std::printf("read %s.%s ", getFullName(), parameter.getName());
    if (parameter.getType() == cPar::STRING) {
      std::printf("%s\n", parameter.stdstringValue().c_str());
    } else if (parameter.getType() == cPar::INT) {
      std::printf("%ld\n", parameter.intValue());
    } else {
      std::printf("%.17g\n", parameter.doubleValue());
    }
  }
};

Define_Module(Probe);

/// Waits for one `interval` after the other, or for the seconds in `number`, and prints the times.
class Waiter : public cSimpleModule {
  void initialize() override { wait(new cMessage); }

  void handleMessage(cMessage* message) override {
    std::printf("read %s.time %.17g\n", getFullName(), simTime().dbl());
    wait(message);
  }

  void wait(cMessage* timer) {
    scheduleAfter(par("interval").doubleValueInUnit("s") + par("number").doubleValue(), timer);
  }
};

Define_Module(Waiter);

/// Makes and deletes 100 modules, one after the other, that all have the same path.
class Nursery : public cSimpleModule {
  void initialize() override { scheduleAt(0, new cMessage); }

  void handleMessage(cMessage* message) override {
    if (child) child->deleteModule();
    child = cModuleType::get("Probe")->createScheduleInit("child", getParentModule());
    if (simTime() < 99) {
      scheduleAfter(1, message);
    } else {
      delete message;
    }
  }

  cModule* child = nullptr;
};

Define_Module(Nursery);
