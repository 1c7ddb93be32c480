#include "Reader.h"

#include <phasestream/adapter.h>

#include <cmath>
#include <utility>

using namespace omnetpp;

namespace phasestream {
namespace {

/// Comes just before the timers that endless gaps have set, and so only in a run that has no other
/// events and no time limit. It ends that run at the time of its last real event.
class EndOfEvents : public cEvent {
 public:
  explicit EndOfEvents(simtime_t time) : cEvent("end of events"), lastTime(time) {
    setArrivalTime(time);
  }
  cEvent* dup() const override { return new EndOfEvents(*this); }
  cObject* getTargetObject() const override { return nullptr; }

  // The scheduler asks this before it moves the time on.
  bool isStale() override {
    lastTime = simTime();
    return false;
  }

  void execute() override {
    getSimulation()->setSimTime(lastTime);
    delete this;
    throw cTerminationException(E_ENDEDOK);
  }

 private:
  simtime_t lastTime;
};

}  // namespace

Reader::Reader(Stream stream, std::size_t column, const cPar& parameter, bool ahead)
    : column(column),
      rows(std::move(stream)),
      conversion(rows.model().columns[column], parameter) {
  if (!ahead || rows.ended()) return;
  const double skipped = rows.next_row()[column];
  // The module did not wait for this gap. Leaving it out would shift all later times of day.
  if (followsClock()) skippedGap = skipped;
}

cValue Reader::next(double scale) {
  latest.reset();
  if (scale != checkedScale) checkScale(scale);
  if (rows.ended() && followsClock() && !ended) return endlessGap();
  latest = rows.next_row();
  return conversion(((*latest)[column] + std::exchange(skippedGap, 0)) * scale);
}

bool Reader::addIdentities(cMessage& message) const {
  if (!latest) return false;
  for (const std::size_t identity : rows.identities()) {
    const std::string& name = rows.model().columns[identity].name;
    message.addPar(name.c_str()).setLongValue(static_cast<long>((*latest)[identity]));
  }
  return !rows.identities().empty();
}

void Reader::checkScale(double scale) {
  if (!(scale > 0 && std::isfinite(scale))) throw Error("the scale must be positive and finite");
  check_scalable(rows, column, scale);
  warn_if_stretched(rows, column, scale, "the option phasestream-load");
  checkedScale = scale;
}

bool Reader::followsClock() const {
  const auto clock = rows.clock();
  return clock && clock->column == column;
}

cValue Reader::endlessGap() {
  ended = true;
  const double longest = SimTime::getMaxTime().dbl();
  getSimulation()->getFES()->insert(new EndOfEvents(0.998 * longest));
  return conversion.fromSeconds(0.999 * longest - simTime().dbl(), checkedScale);
}

}  // namespace phasestream
