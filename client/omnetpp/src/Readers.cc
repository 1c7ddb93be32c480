#include "Readers.h"

#include <algorithm>

#include "Inet.h"

using namespace omnetpp;

namespace phasestream {

Register_PerRunConfigOption(CFGID_PHASESTREAM_SERVER, "phasestream-server", CFG_STRING, "",
                            "The phasestream server, as HOST:PORT or unix:PATH. Default: "
                            "the variable PHASESTREAM_SERVER, or 127.0.0.1:50051.");

// Options and not arguments, so that all the columns that a module reads have the same settings.
Register_PerObjectConfigOption(CFGID_PHASESTREAM_LOAD, "phasestream-load", KIND_COMPONENT,
                               CFG_DOUBLE, "1",
                               "Multiplies the arrival rate of the streams that this module reads. "
                               "A model's day keeps its length.");
Register_PerObjectConfigOption(CFGID_PHASESTREAM_START, "phasestream-start", KIND_COMPONENT,
                               CFG_STRING, "",
                               "The model's time at which this module's streams begin, such as "
                               "\"08:00\" or \"Mon 08:00\". Default: the model's own.");

namespace {

Readers* currentReaders = nullptr;

// FNV-1a. It decides the values of every run, so it must never change.
std::uint64_t streamNumber(const std::string& name) {
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const unsigned char byte : name) hash = (hash ^ byte) * 0x100000001b3;
  return hash;
}

}  // namespace

Readers& Readers::current() {
  if (!currentReaders) currentReaders = new Readers;
  return *currentReaders;
}

Readers::Readers()
    : client(getEnvir()->getConfig()->getAsString(CFGID_PHASESTREAM_SERVER)),
      seed(std::stoll(getEnvir()->getConfigEx()->getVariable(CFGVAR_SEEDSET))) {
  getEnvir()->addLifecycleListener(this);
}

void Readers::lifecycleEvent(SimulationLifecycleEventType event, cObject*) {
  if (event != LF_POST_NETWORK_DELETE && event != LF_PRE_NETWORK_SETUP) return;
  getEnvir()->removeLifecycleListener(this);
  currentReaders = nullptr;
  delete this;
}

Reader& Readers::find(const cPar& parameter, const Call& call) {
  Component& component = entry(*check_and_cast<cComponent*>(parameter.getOwner()));
  const auto key = std::make_tuple(std::string(parameter.getName()), call.model, call.column,
                                   call.stream, call.ahead);
  const auto found = component.readers.find(key);
  if (found != component.readers.end()) return found->second;
  return component.readers.emplace(key, open(component, parameter, call)).first->second;
}

bool Readers::hasEnded(const cComponent& owner) const {
  const auto found = components.find(owner.getId());
  if (found == components.end()) return false;
  const auto& readers = found->second.readers;
  return std::any_of(readers.begin(), readers.end(),
                     [](const auto& each) { return each.second.hasEnded(); });
}

bool Readers::addIdentities(const cPar& parameter, cMessage& message) const {
  const auto found = components.find(check_and_cast<cComponent*>(parameter.getOwner())->getId());
  if (found == components.end()) return false;
  for (const auto& [key, reader] : found->second.readers) {
    if (std::get<0>(key) == parameter.getName() && reader.addIdentities(message)) return true;
  }
  return false;
}

Readers::Component& Readers::entry(const cComponent& owner) {
  const auto found = components.find(owner.getId());
  if (found != components.end()) return found->second;
  if (components.size() >= componentsBeforeSweep) {
    for (auto each = components.begin(); each != components.end();) {
      each = getSimulation()->getComponent(each->first) ? std::next(each) : components.erase(each);
    }
    componentsBeforeSweep = 2 * components.size() + 64;
  }
  const std::string path = owner.getFullPath();
  const int earlier = usesOfPath[path]++;
  Component& component = components[owner.getId()];
  component.name = earlier ? path + "#" + std::to_string(earlier) : path;
  const cConfiguration* config = getEnvir()->getConfig();
  component.settings = {config->getAsDouble(path.c_str(), CFGID_PHASESTREAM_LOAD),
                        config->getAsString(path.c_str(), CFGID_PHASESTREAM_START)};
  return component;
}

Reader Readers::open(const Component& component, const cPar& parameter, const Call& call) const {
  const std::uint64_t stream = call.stream.value_or(streamNumber(component.name + " " + call.model));
  Stream rows = client.open(call.model, seed, stream, component.settings);
  const std::size_t column = rows.model().column(call.column);
  const std::string& columnName = rows.model().columns[column].name;
  bool ahead = call.ahead;
  for (const auto& [key, other] : component.readers) {
    const auto& [otherParameter, otherModel, otherColumn, otherStream, otherAhead] = key;
    if (otherModel != call.model || otherStream != call.stream) continue;
    if (other.column == column && !call.stream) {
      throw Error("parameter '" + otherParameter + "' already reads column '" + columnName +
                  "' of model '" + call.model + "' and would get the same values; give one of " +
                  "them a stream number as the fourth argument");
    }
    // A gap that is first read after its event's other columns is the wait for the next event.
    ahead |= columnName == "gap" && other.column != column;
  }
  const bool paired = rows.model().columns.size() > 1 && (call.stream || hasOtherCalls(parameter));
  ahead |= columnName == "gap" && paired && readsIntervalAfterPacket(parameter);
  EV_DETAIL << parameter.getFullPath() << " reads " << call.model << " --seed " << seed
            << " --stream " << stream << " from row " << (ahead ? 1 : 0) << "\n";
  return {std::move(rows), column, parameter, ahead};
}

}  // namespace phasestream
