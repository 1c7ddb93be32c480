// Prints rows of a stream, with the digits that give each value back exactly.
#include <phasestream/client.h>

#include <charconv>
#include <cstdio>
#include <string>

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
    std::fputs("usage: pull MODEL ROWS SEED STREAM [COLUMN=FACTOR...]\n", stderr);
    return 2;
  }
  const auto rows = parsed<std::uint64_t>(argv[2]);
  auto stream = phasestream::Client().open(argv[1], parsed<std::uint64_t>(argv[3]),
                                           parsed<std::uint64_t>(argv[4]));
  for (int i = 5; i < argc; ++i) {
    const std::string scale = argv[i];
    const auto sign = scale.rfind('=');
    stream.scale(scale.substr(0, sign), parsed<double>(scale.substr(sign + 1)));
  }
  while (stream.position() < rows) {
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
