// The streams of one simulation run, and which parameter reads which.
#ifndef PHASESTREAM_OMNETPP_READERS_H
#define PHASESTREAM_OMNETPP_READERS_H

#include <omnetpp.h>
#include <phasestream/client.h>

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <tuple>

#include "Reader.h"

namespace phasestream {

/// What a call of a NED function asks for.
struct Call {
  std::string model;
  std::string column;
  std::optional<std::uint64_t> stream;
  bool ahead = false;  ///< begin at row 1
};

class Readers : private omnetpp::cISimulationLifecycleListener {
 public:
  /// Those of the current run. They end with its network.
  static Readers& current();

  Reader& find(const omnetpp::cPar& parameter, const Call& call);

  /// Whether a parameter of this module has been read past the end of a schedule.
  bool hasEnded(const omnetpp::cComponent& owner) const;

  /// Gives a message the identities of the row that this parameter read last, if there are any.
  bool addIdentities(const omnetpp::cPar& parameter, omnetpp::cMessage& message) const;

 private:
  struct Component {
    std::string name;  ///< unique in the run
    Settings settings;
    // By parameter, model, column, stream and `ahead`.
    std::map<std::tuple<std::string, std::string, std::string, std::optional<std::uint64_t>, bool>,
             Reader>
        readers;
  };

  Readers();
  void lifecycleEvent(omnetpp::SimulationLifecycleEventType event, omnetpp::cObject*) override;
  Component& entry(const omnetpp::cComponent& owner);
  Reader open(const Component& component, const omnetpp::cPar& parameter, const Call& call) const;

  const Client client;
  const std::uint64_t seed;
  std::map<int, Component> components;      // by id
  std::map<std::string, int> usesOfPath;    // A module that is made at run time may reuse a path.
  std::size_t componentsBeforeSweep = 64;
};

}  // namespace phasestream

#endif
