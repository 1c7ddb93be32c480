#include "Conversion.h"

#include <phasestream/adapter.h>

#include <algorithm>
#include <cctype>
#include <cmath>
#include <optional>
#include <tuple>
#include <utility>

#include "Inet.h"

using namespace omnetpp;

namespace phasestream {
namespace {

bool isOneCall(const std::string& expression) {
  if (expression.rfind("phasestream", 0) != 0) return false;
  int depth = 0;
  bool quoted = false;
  for (std::size_t i = 0; i < expression.size(); ++i) {
    const char letter = expression[i];
    if (letter == '\\') ++i;
    if (letter == '"') quoted = !quoted;
    if (!quoted && letter == '(') ++depth;
    if (!quoted && letter == ')' && --depth == 0) return i + 1 == expression.size();
  }
  return false;
}

/// Whether the expression has a quantity such as `1tokens`.
bool hasQuantityIn(const std::string& expression, const std::string& unit) {
  for (auto at = expression.find(unit, 1); at != std::string::npos;
       at = expression.find(unit, at + 1)) {
    if (std::isdigit(static_cast<unsigned char>(expression[at - 1]))) return true;
  }
  return false;
}

// OMNeT++ has no public list of its units, but converts each to one of these.
bool isKnown(const std::string& unit) {
  for (const char* base :
       {"s", "b", "bps", "rad", "m", "W", "Hz", "kg", "K", "J", "V", "A", "Ohm", "mps", "As", "x"}) {
    try {
      cValue::convertUnit(1, unit.c_str(), base);
      return true;
    } catch (const std::exception&) {
    }
  }
  return false;
}

/// OMNeT++'s largest unit within this one, and how many of it that is: "KB" gives 1 "kB".
std::optional<std::pair<double, std::string>> respelled(const std::string& unit) {
  for (const char* known : {"d", "h", "min", "s", "ms", "us", "ns", "ps", "TiB", "TB", "Tib", "Tb",
                            "GiB", "GB", "Gib", "Gb", "MiB", "MB", "Mib", "Mb", "KiB", "kB", "Kib",
                            "kb", "B", "b"}) {
    for (const auto sizeOf : {seconds_in, bytes_in}) {
      const auto size = sizeOf(unit), knownSize = sizeOf(known);
      if (size && knownSize && *knownSize <= *size) return {{*size / *knownSize, known}};
    }
  }
  return std::nullopt;
}

}  // namespace

Conversion::Conversion(const Column& column, const cPar& parameter) : column(column) {
  if (isOneCall(parameter.str())) type = parameter.getType();
  if (type == cPar::STRING && column.labels.empty()) {
    throw Error("column '" + column.name + "' holds numbers, not text");
  }
  chooseUnits(parameter);
  positive = isInetLength(parameter);
  if (needsWholeBytes(parameter)) step = 8;
}

void Conversion::chooseUnits(const cPar& parameter) {
  const std::string expression = parameter.str();
  const std::string wanted = opp_nulltoempty(parameter.getUnit());
  const bool whole = isOneCall(expression);
  if (whole && wanted.empty()) return;
  from = column.unit;
  bool unknown = !from.empty() && from != wanted && !isKnown(from) &&
                 (whole || !hasQuantityIn(expression, from));
  if (unknown) {
    std::tie(factor, from) = respelled(from).value_or(std::pair(1.0, ""));
    unknown = from.empty();
  }
  if (whole && from.empty()) from = isInetLength(parameter) ? "B" : wanted;
  to = whole ? wanted : from;
  if (unknown && whole) {
    warn("column '" + column.name + "' is in '" + column.unit + "', a unit that OMNeT++ does not " +
         "know, so parameter '" + parameter.getName() + "' takes its values to be in '" + from +
         "'; the scale argument can convert them");
  }
}

cValue Conversion::operator()(double value) const {
  if (type == cPar::STRING) return column.labels.at(static_cast<std::size_t>(value));
  return converted(value * factor, from);
}

cValue Conversion::fromSeconds(double seconds, double scale) const {
  if (to.empty()) return converted(seconds / seconds_in_scaled(column.unit, scale), "");
  return converted(seconds, "s");
}

cValue Conversion::converted(double value, const std::string& unit) const {
  value = cValue::convertUnit(value, unit.c_str(), to.c_str());
  const char* const resultUnit = to.empty() ? nullptr : to.c_str();
  if (type != cPar::INT) return cValue(value, resultUnit);
  double steps = std::round(value / step);
  if (positive && value >= 0) steps = std::max(steps, 1.0);
  return cValue(checked_int_cast<intval_t>(steps * step), resultUnit);
}

}  // namespace phasestream
