// phasestream() and phasestreamAhead(), for volatile parameters in NED and ini files.

#include <cmath>

#include "Readers.h"

using namespace omnetpp;

namespace phasestream {
namespace {

const cPar& evaluatedParameter(const cExpression::Context& context) {
  // Under a pattern in a NED file, the context is the enclosing module and not the one that reads.
  for (cComponent* candidate : {getSimulation()->getContext(), context.component}) {
    if (!candidate || !context.paramName || !candidate->hasPar(context.paramName)) continue;
    const cPar& parameter = candidate->par(context.paramName);
    if (parameter.getEvaluationContext() != context.component) continue;
    if (candidate != context.component &&
        parameter.str().find("phasestream") == std::string::npos) {
      continue;  // It only refers to a parameter of the same name.
    }
    if (!parameter.isVolatile()) {
      throw Error(std::string("parameter '") + context.paramName + "' is not volatile, so it " +
                  "would keep one value for the whole run; declare it volatile");
    }
    return parameter;
  }
  throw Error("cannot tell whose parameter this is; assign it to a volatile parameter, in "
              "omnetpp.ini or in the submodule's own block");
}

Call parsedCall(cValue argv[], int argc, bool ahead) {
  Call call{argv[0].stdstringValue(), "1", std::nullopt, ahead};
  if (argc > 1) {
    call.column = argv[1].getType() == cValue::STRING ? argv[1].stdstringValue() : argv[1].str();
  }
  if (argc > 3 && argv[3].intValue() != -1) {
    if (argv[3].intValue() < 0) throw Error("the stream number must be 0 or more, or -1 for none");
    call.stream = argv[3].intValue();
  }
  return call;
}

/// A value in the type and unit of the parameter that it is assigned to.
cValue fitted(double value, const Column& column, const cPar& parameter) {
  if (parameter.getType() == cPar::STRING) {
    if (column.labels.empty()) throw Error("column '" + column.name + "' holds numbers, not text");
    return column.labels.at(static_cast<std::size_t>(value));
  }
  const char* unit = parameter.getUnit();
  if (!opp_isempty(unit) && !column.unit.empty()) {
    value = cValue::convertUnit(value, column.unit.c_str(), unit);
  }
  if (parameter.getType() != cPar::INT) return cValue(value, unit);
  return cValue(checked_int_cast<intval_t>(std::round(value)), unit);
}

cValue nextValue(const cExpression::Context& context, cValue argv[], int argc, bool ahead) try {
  const double scale = argc > 2 ? argv[2].doubleValue() : 1;
  if (!(scale > 0 && std::isfinite(scale))) throw Error("the scale must be positive and finite");
  const cPar& parameter = evaluatedParameter(context);
  Reader& reader = Readers::current().find(parameter, parsedCall(argv, argc, ahead));
  const Column& column = reader.rows.model().columns[reader.column];
  if (scale != 1 && !column.labels.empty()) {
    throw Error("column '" + column.name + "' holds text categories, which cannot be scaled");
  }
  const double value = reader.rows.next_row()[reader.column] * scale;
  if (reader.wholeExpression) return fitted(value, column, parameter);
  cValue quantity(value);
  if (!column.unit.empty()) quantity.setUnit(column.unit.c_str());
  return quantity;
} catch (const Error& error) {
  throw cRuntimeError("%s", error.what());
}

cValue fromRow0(cExpression::Context* context, cValue argv[], int argc) {
  return nextValue(*context, argv, argc, false);
}

cValue fromRow1(cExpression::Context* context, cValue argv[], int argc) {
  return nextValue(*context, argv, argc, true);
}

}  // namespace

Define_NED_Function2(fromRow0,
                     "any phasestream(string model, any column?, double scale?, int stream?)",
                     "random/phasestream",
                     "Returns the next value of a column of a model on a phasestream server. The "
                     "columns that one module reads stay paired.");

Define_NED_Function2(fromRow1,
                     "any phasestreamAhead(string model, any column?, double scale?, int stream?)",
                     "random/phasestream",
                     "Like phasestream(), but one row ahead: the gap after the current event.");

}  // namespace phasestream
