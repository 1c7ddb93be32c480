#include "phasestream/adapter.h"

#include <algorithm>
#include <cctype>
#include <cmath>
#include <cstdio>
#include <map>
#include <mutex>
#include <set>
#include <string_view>

namespace phasestream {
namespace {

using Sizes = std::map<std::string, double>;

std::optional<double> size_in(const Sizes& sizes, const std::string& name) {
  const auto found = sizes.find(name);
  return found == sizes.end() ? std::nullopt : std::optional(found->second);
}

/// "Bytes" gives "byte". Case and plural do not matter in a word, as they do in a symbol.
std::string singular(std::string word) {
  std::transform(word.begin(), word.end(), word.begin(),
                 [](unsigned char letter) { return std::tolower(letter); });
  if (!word.empty() && word.back() == 's') word.pop_back();
  return word;
}

/// Removes `suffix` if the text ends with it.
bool cut(std::string& text, std::string_view suffix) {
  const bool found = text.size() >= suffix.size() &&
                     text.compare(text.size() - suffix.size(), suffix.size(), suffix) == 0;
  if (found) text.resize(text.size() - suffix.size());
  return found;
}

}  // namespace

std::optional<double> seconds_in(const std::string& unit) {
  const Sizes symbols{{"ps", 1e-12},     {"ns", 1e-9}, {"us", 1e-6}, {"\u00b5s", 1e-6},
                      {"\u03bcs", 1e-6}, {"ms", 1e-3}, {"s", 1},     {"h", 3600},
                      {"d", 86400}};
  const Sizes words{{"nsec", 1e-9}, {"nanosec", 1e-9},  {"nanosecond", 1e-9},
                    {"usec", 1e-6}, {"microsec", 1e-6}, {"microsecond", 1e-6},
                    {"msec", 1e-3}, {"millisec", 1e-3}, {"millisecond", 1e-3},
                    {"sec", 1},     {"second", 1},      {"min", 60},
                    {"minute", 60}, {"hr", 3600},       {"hour", 3600},
                    {"day", 86400}, {"week", 604800}};
  const auto seconds = size_in(symbols, unit);
  return seconds ? seconds : size_in(words, singular(unit));
}

std::optional<double> bytes_in(const std::string& unit) {
  const Sizes symbols{{"", 1},        {"k", 1e3},     {"K", 1e3},     {"M", 1e6},
                      {"G", 1e9},     {"T", 1e12},    {"Ki", 0x1p10}, {"Mi", 0x1p20},
                      {"Gi", 0x1p30}, {"Ti", 0x1p40}};
  const Sizes words{{"", 1},        {"k", 1e3},       {"m", 1e6},       {"g", 1e9},
                    {"kilo", 1e3},  {"mega", 1e6},    {"giga", 1e9},    {"tera", 1e12},
                    {"kibi", 0x1p10}, {"mebi", 0x1p20}, {"gibi", 0x1p30}, {"tebi", 0x1p40}};
  std::string symbol = unit, word = singular(unit);
  if (cut(word, "byte") || cut(word, "octet")) return size_in(words, word);
  if (cut(symbol, "B")) return size_in(symbols, symbol);
  std::optional<double> bits;
  if (cut(word, "bit")) bits = size_in(words, word);
  if (cut(symbol, "b")) bits = size_in(symbols, symbol);
  return bits ? std::optional(*bits / 8) : std::nullopt;
}

double seconds_in_scaled(const std::string& unit, double factor) {
  const auto own = seconds_in(unit);
  if (!own) return 1;
  const double converted = *own / factor;
  for (const char* name : {"ps", "ns", "us", "ms", "s", "min", "h", "d"}) {
    const double other = *seconds_in(name);
    // Nobody stretches gaps over a thousandfold, and ns-3's and OMNeT++'s own unit is the second.
    const bool surely = factor <= 1 || factor > 1000 || other == 1;
    if (surely && std::abs(converted / other - 1) < 1e-3) return other;
  }
  return std::max(*own, std::min(converted, 1.0));
}

void check_scalable(const Stream& stream, std::size_t column, double factor) {
  const Column& values = stream.model().columns[column];
  const auto& identities = stream.identities();
  const bool identity = std::count(identities.begin(), identities.end(), column) > 0;
  if (factor != 1 && (identity || !values.labels.empty())) {
    throw Error("column '" + values.name + "' holds " +
                (identity ? "identities" : "text categories") + ", which cannot be scaled");
  }
}

void warn(const std::string& message) {
  static std::mutex mutex;
  static auto* const written = new std::set<std::string>;  // outlives all static streams
  const std::lock_guard lock(mutex);
  if (written->insert(message).second) {
    std::fprintf(stderr, "phasestream: warning: %s\n", message.c_str());
  }
}

void warn_if_stretched(const Stream& stream, std::size_t column, double factor,
                       const std::string& load_setting) {
  const auto clock = stream.clock();
  if (factor == 1 || !clock || clock->column != column) return;
  const Model& model = stream.model();
  warn("scaling column '" + model.columns[column].name + "' of model '" + model.name +
       "' also stretches its " + (clock->period > 0 ? "day or other cycle" : "schedule") +
       " by that factor; to change only the arrival rate, use " + load_setting);
}

}  // namespace phasestream
