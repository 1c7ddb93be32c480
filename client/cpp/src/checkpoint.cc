// The form: a line with the version and a checksum of the rest, a line with the bits of each
// factor in decimal, and a Session message. Version 2 is for streams with settings, which a client
// that knows only version 1 would ignore.
#include "checkpoint.h"

#include <cstdint>
#include <cstring>
#include <sstream>

#include "phasestream/client.h"

namespace phasestream::detail {
namespace {

std::string first_line(const v1::Session& start, const std::string& rest) {
  std::uint64_t hash = 0xcbf29ce484222325;  // FNV-1a
  for (const unsigned char byte : rest) hash = (hash ^ byte) * 0x100000001b3;
  const std::string version = start.has_settings() ? "2" : "1";
  return "phasestream C++ checkpoint " + version + " " + std::to_string(hash) + "\n";
}

}  // namespace

std::string encoded(const Checkpoint& checkpoint) {
  std::string rest;
  for (const double factor : checkpoint.factors) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, &factor, sizeof bits);
    rest += std::to_string(bits) + " ";
  }
  rest += "\n" + checkpoint.start.SerializeAsString();
  return first_line(checkpoint.start, rest) + rest;
}

Checkpoint decoded(const std::string& bytes) {
  const std::string rest = bytes.substr(bytes.find('\n') + 1);
  const std::size_t line_end = rest.find('\n');
  Checkpoint checkpoint;
  if (!checkpoint.start.ParseFromString(rest.substr(line_end + 1)) ||
      bytes != first_line(checkpoint.start, rest) + rest) {
    throw Error("the checkpoint is damaged, or was not made by the C++ client; pass exactly the "
                "bytes that Stream::checkpoint returned");
  }
  std::istringstream factors(rest.substr(0, line_end));
  for (std::uint64_t bits = 0; factors >> bits;) {
    std::memcpy(&checkpoint.factors.emplace_back(), &bits, sizeof bits);
  }
  return checkpoint;
}

}  // namespace phasestream::detail
