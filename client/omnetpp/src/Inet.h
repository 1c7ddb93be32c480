// What INET's sources need. They are told by their parameters, so this builds without INET.
#ifndef PHASESTREAM_OMNETPP_INET_H
#define PHASESTREAM_OMNETPP_INET_H

#include <omnetpp.h>

namespace phasestream {

/// Whether this is the length of an INET packet, which may not be empty.
bool isInetLength(const omnetpp::cPar& parameter);

/// Whether this length is in bits, but must be whole bytes.
bool needsWholeBytes(const omnetpp::cPar& parameter);

/// Whether ActivePacketSource is reading the wait after a packet, which it does before it reads
/// that packet's length.
bool readsIntervalAfterPacket(const omnetpp::cPar& parameter);

/// Whether another parameter of the same module is assigned a call of phasestream().
bool hasOtherCalls(const omnetpp::cPar& parameter);

}  // namespace phasestream

#endif
