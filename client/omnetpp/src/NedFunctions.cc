// phasestream() and phasestreamAhead(), for volatile parameters in NED and ini files.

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
  throw Error("cannot tell which module reads this value; assign the call to a volatile "
              "parameter, in omnetpp.ini or in the submodule's own block in the NED file");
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

cValue nextValue(const cExpression::Context& context, cValue argv[], int argc, bool ahead) try {
  Reader& reader =
      Readers::current().find(evaluatedParameter(context), parsedCall(argv, argc, ahead));
  return reader.next(argc > 2 ? argv[2].doubleValue() : 1);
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
                     "Like phasestream(), but begins at the second row, and so gives the gap after "
                     "the current event.");

}  // namespace phasestream
