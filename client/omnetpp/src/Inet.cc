#include "Inet.h"

#include <string>

using namespace omnetpp;

namespace phasestream {
namespace {

const cComponent& ownerOf(const cPar& parameter) {
  return *check_and_cast<const cComponent*>(parameter.getOwner());
}

// PacketSourceBase is the base of ActivePacketSource and of the other sources of inet.queueing.
bool isQueueingLength(const cPar& parameter) {
  return parameter.isName("packetLength") && ownerOf(parameter).hasPar("packetRepresentation");
}

}  // namespace

bool isInetLength(const cPar& parameter) {
  return isQueueingLength(parameter) ||
         ((parameter.isName("messageLength") || parameter.isName("packetLength")) &&
          opp_stringbeginswith(ownerOf(parameter).getClassName(), "inet::"));
}

bool needsWholeBytes(const cPar& parameter) {
  if (!isQueueingLength(parameter)) return false;
  const std::string representation = ownerOf(parameter).par("packetRepresentation");
  return representation != "bitCount" && representation != "bits";
}

bool readsIntervalAfterPacket(const cPar& parameter) {
  // While the parameters are being set, the read is for initialProductionOffset.
  const cComponent& owner = ownerOf(parameter);
  return parameter.isName("productionInterval") && owner.hasPar("initialProductionOffset") &&
         owner.parametersFinalized();
}

bool hasOtherCalls(const cPar& parameter) {
  const cComponent& owner = ownerOf(parameter);
  for (int i = 0; i < owner.getNumParams(); ++i) {
    const cPar& other = owner.par(i);
    if (&other != &parameter && other.isExpression() &&
        other.str().find("phasestream") != std::string::npos) {
      return true;
    }
  }
  return false;
}

}  // namespace phasestream
