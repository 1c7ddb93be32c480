// Prints rows of a stream, with the digits that give each value back exactly.
#include <phasestream/client.h>

#include <charconv>
#include <cstdio>
#include <string>
#include <utility>
#include <vector>

namespace {

template <typename Number>
Number parsed(const std::string& text) {
  Number value{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || *end) throw phasestream::Error("'" + text + "' is no valid number");
  return value;
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc < 5) {
    std::fputs("usage: pull MODEL ROWS SEED STREAM [--load=FACTOR] [--start=TIME] [COLUMN=FACTOR...]\n",
               stderr);
    return 2;
  }
  const auto rows = parsed<std::uint64_t>(argv[2]);
  phasestream::Settings settings;
  std::vector<std::pair<std::string, double>> scales;
  for (int i = 5; i < argc; ++i) {
    const std::string word = argv[i];
    const auto sign = word.rfind('=');
    if (sign == std::string::npos) throw phasestream::Error("'" + word + "' lacks =VALUE");
    const std::string name = word.substr(0, sign), value = word.substr(sign + 1);
    if (name == "--load") {
      settings.load = parsed<double>(value);
    } else if (name == "--start") {
      settings.start = value;
    } else {
      scales.emplace_back(name, parsed<double>(value));
    }
  }
  auto stream = phasestream::Client().open(argv[1], parsed<std::uint64_t>(argv[3]),
                                           parsed<std::uint64_t>(argv[4]), settings);
  for (const auto& [column, factor] : scales) stream.scale(column, factor);
  while (stream.position() < rows && !stream.ended()) {
    const auto row = stream.next_row();
    for (std::size_t i = 0; i < row.size(); ++i) {
      char text[32];
      char* end = std::to_chars(text, text + sizeof text - 1, row[i]).ptr;
      *end++ = i + 1 < row.size() ? ',' : '\n';
      std::fwrite(text, 1, end - text, stdout);
    }
  }
} catch (const phasestream::Error& error) {
  std::fprintf(stderr, "pull: %s\n", error.what());
  return 1;
}
