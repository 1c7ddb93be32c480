#include <algorithm>
#include <cctype>
#include <cstdlib>
#include <locale>
#include <sstream>

#include "phasestream/client.h"

namespace phasestream {
namespace {

std::string variable(const char* name) {
  const char* value = std::getenv(name);
  return value ? value : "";
}

bool flag(const char* name) {
  std::string text = variable(name);
  std::transform(text.begin(), text.end(), text.begin(),
                 [](unsigned char letter) { return std::tolower(letter); });
  if (text == "1" || text == "true" || text == "yes" || text == "on") return true;
  if (text.empty() || text == "0" || text == "false" || text == "no" || text == "off") return false;
  throw Error(std::string(name) + " is '" + variable(name) + "'; set it to 1 or 0");
}

double seconds(const char* name, double otherwise) {
  const std::string text = variable(name);
  if (text.empty()) return otherwise;
  std::istringstream reader(text);
  reader.imbue(std::locale::classic());  // a simulator's GUI may have set a decimal comma
  double value = 0;
  if (!(reader >> value) || !reader.eof() || value <= 0) {
    throw Error(std::string(name) + " is '" + text + "'; set it to a positive number of seconds");
  }
  return value;
}

}  // namespace

Options Options::from_environment() {
  Options options;
  if (const auto server = variable("PHASESTREAM_SERVER"); !server.empty()) options.server = server;
  options.tls = flag("PHASESTREAM_TLS");
  options.ca_file = variable("PHASESTREAM_CA_FILE");
  options.cert_file = variable("PHASESTREAM_CERT_FILE");
  options.key_file = variable("PHASESTREAM_KEY_FILE");
  options.token_file = variable("PHASESTREAM_TOKEN_FILE");
  options.connect_timeout = seconds("PHASESTREAM_CONNECT_TIMEOUT", options.connect_timeout);
  options.retry_timeout = seconds("PHASESTREAM_RETRY_TIMEOUT", options.retry_timeout);
  return options;
}

}  // namespace phasestream
