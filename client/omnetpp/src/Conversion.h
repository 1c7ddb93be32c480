// From a column's values to those of a parameter.
#ifndef PHASESTREAM_OMNETPP_CONVERSION_H
#define PHASESTREAM_OMNETPP_CONVERSION_H

#include <omnetpp.h>
#include <phasestream/client.h>

#include <string>

namespace phasestream {

/// A call that is its parameter's whole expression gives that parameter's type and unit. Within a
/// longer expression it gives a double in the column's unit.
class Conversion {
 public:
  /// `column` must outlive this.
  Conversion(const Column& column, const omnetpp::cPar& parameter);

  omnetpp::cValue operator()(double value) const;

  /// A time, whatever the column's unit and its scale.
  omnetpp::cValue fromSeconds(double seconds, double scale) const;

 private:
  void chooseUnits(const omnetpp::cPar& parameter);
  omnetpp::cValue converted(double value, const std::string& unit) const;

  const Column& column;
  omnetpp::cPar::Type type = omnetpp::cPar::DOUBLE;
  std::string from;   ///< the column's unit as OMNeT++ spells it; empty if it has none
  double factor = 1;  ///< from the column's unit to `from`
  std::string to;
  omnetpp::intval_t step = 1;  ///< An integer is a multiple of this...
  bool positive = false;       ///< ...and at least one step, if this is set.
};

}  // namespace phasestream

#endif
