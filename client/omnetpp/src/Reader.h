// One column, read by one parameter.
#ifndef PHASESTREAM_OMNETPP_READER_H
#define PHASESTREAM_OMNETPP_READER_H

#include <omnetpp.h>
#include <phasestream/client.h>

#include <cstddef>
#include <optional>

#include "Conversion.h"

namespace phasestream {

/// Every column has a cursor of its own on the same rows. So the n-th reads of two columns are a
/// pair, in whatever order and however far apart they happen, and nothing piles up in between.
class Reader {
 public:
  /// With `ahead`, it begins at row 1.
  Reader(Stream rows, std::size_t column, const omnetpp::cPar& parameter, bool ahead);

  /// The next value. After a schedule's last row, a gap is so long that its event never comes.
  omnetpp::cValue next(double scale);

  /// Gives a message the identities of the row that was read last. Returns whether there were any.
  bool addIdentities(omnetpp::cMessage& message) const;

  /// Whether it has been read past the last row.
  bool hasEnded() const { return ended; }

  const std::size_t column;

 private:
  void checkScale(double scale);
  bool followsClock() const;
  omnetpp::cValue endlessGap();

  Stream rows;
  std::optional<Row> latest;
  Conversion conversion;
  double checkedScale = 1;
  double skippedGap = 0;
  bool ended = false;
};

}  // namespace phasestream

#endif
