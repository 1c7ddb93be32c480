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
  if (scale != checkedScale) checkScale(scale);
  if (rows.ended() && followsClock() && !ended) return endlessGap();
  return conversion((rows.next_row()[column] + std::exchange(skippedGap, 0)) * scale);
}

void Reader::checkScale(double scale) {
  const Column& values = rows.model().columns[column];
  if (!(scale > 0 && std::isfinite(scale))) throw Error("the scale must be positive and finite");
  if (scale != 1 && !values.labels.empty()) {
    throw Error("column '" + values.name + "' holds text categories, which cannot be scaled");
  }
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
  return conversion.fromSeconds(0.999 * longest - simTime().dbl());
}

}  // namespace phasestream
