// Uses the C++ client in the ways that `pull` does not. The first argument names the scenario.
#include <phasestream/adapter.h>
#include <phasestream/client.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>
#include <filesystem>
#include <functional>
#include <iostream>
#include <map>
#include <thread>

using namespace phasestream;

namespace {

void print(double value) { std::printf("%.17g\n", value); }

double last_of(Stream& stream, int rows) {
  for (int i = 1; i < rows; ++i) stream.next();
  return stream.next();
}

void print_error(const std::function<void()>& action) {
  try {
    action();
    std::cout << "no error" << std::endl;
  } catch (const Error& error) {
    std::cout << error.what() << std::endl;
  }
}

int sockets() {
  int count = 0;
  for (const auto& file : std::filesystem::directory_iterator("/proc/self/fd")) {
    count += file.is_socket();
  }
  return count;
}

void many() {
  std::vector<Stream> streams;
  for (int i = 0; i < 2000; ++i) streams.push_back(Client().open("pair", 1, i));
  // Without a common budget, this many rows would take every stream to 320 KB of blocks.
  for (auto& stream : streams) print(last_of(stream, 1300));
  std::printf("%d\n", sockets());
}

void threads() {
  const Client client;
  std::vector<double> values(8);
  std::vector<std::thread> readers;
  for (int i = 0; i < 8; ++i) {
    readers.emplace_back([&, i] {
      auto stream = client.open("gaps", 1, i);
      values[i] = last_of(stream, 200'000);
    });
  }
  for (auto& reader : readers) reader.join();
  for (const double value : values) print(value);
}

void checkpoints() {
  auto stream = Client().open("pair", 1);
  stream.scale("gap", 0.1);
  for (const std::uint64_t position : {0, 1, 255, 256, 257, 1280, 100'000}) {
    while (stream.position() < position) stream.next();
    auto twin = Client().resume(Client().resume(stream.checkpoint()).checkpoint());
    std::printf("%lu ", twin.position());
    print(last_of(twin, 300));
  }
}

void settings() {
  auto stream = Client().open("shop", 1, 0, {2, "Mon 12:00"});
  std::cout << stream.checkpoint().substr(0, 28) << std::endl;
  std::cout << Client().open("shop", 1).checkpoint().substr(0, 28) << std::endl;
  print(stream.clock()->period);
  for (const std::uint64_t position : {0, 100, 256, 700}) {
    while (stream.position() < position) stream.next();
    auto twin = Client().resume(Client().resume(stream.checkpoint()).checkpoint());
    print(last_of(twin, 300));
  }
}

void resumes() {
  auto stream = Client().resume({std::istreambuf_iterator<char>(std::cin), {}});
  const auto row = stream.next_row();
  print(row[0]);
  print(row[1]);
}

void mistakes() {
  const Client client;
  auto stream = client.open("pair", 1);
  print_error([&] { stream.next_row()[2]; });
  auto bytes = stream.checkpoint();
  print_error([&] { client.resume(""); });
  print_error([&] { client.resume(bytes.substr(0, bytes.size() - 2)); });
  bytes.back() ^= 1;
  print_error([&] { client.resume(bytes); });
  const auto other = std::move(stream);
  print_error([&] { stream.next(); });
}

void forks() {
  auto stream = Client().open("gaps", 1);
  last_of(stream, 1000);
  if (fork() == 0) {
    print_error([&] { last_of(stream, 100'000); });
    print_error([] { Client().open("gaps", 1); });
    return;
  }
  int status = -1;
  wait(&status);
  std::printf("%d\n", status);
  print(last_of(stream, 100'000));
}

void outage() {
  auto stream = Client().open("m", 1);
  print_error([&] { last_of(stream, 1000); });
  std::cin.get();
  print(stream.next());
}

// More streams than a proxy lets one connection have calls. None is read again until the end.
void unread() {
  const Client client;
  std::vector<Stream> streams;
  for (int i = 0; i < 150; ++i) last_of(streams.emplace_back(client.open("gaps", 1, i)), 3000);
  print(last_of(streams.back(), 100'000));
  print(streams.front().next());
}

// Each stream is read while the budget is shared among few, and then left with its blocks.
void hoards() {
  const Client client;
  std::vector<Stream> streams;
  for (int i = 0; i < 60; ++i) last_of(streams.emplace_back(client.open("signed", 1, i)), 180'000);
}

void drops() {
  {
    auto stream = Client().open("m", 1);
    last_of(stream, 600);
    std::cin.get();
  }
  std::cin.get();
}

void loading() {
  const Client client;
  std::thread([client] { print_error([&] { client.model("slow"); }); }).detach();
  std::cin.get();
  print(client.open("m", 1).next());
  std::fflush(stdout);
  _exit(0);
}

void ends() {
  auto stream = Client().open("m", 1);
  while (!stream.ended()) stream.next();
  auto twin = Client().resume(stream.checkpoint());
  try {
    twin.next();
  } catch (const EndOfStream& end) {
    std::cout << twin.position() << " " << end.what() << std::endl;
  }
}

void units() {
  for (std::string unit; std::getline(std::cin, unit);) {
    std::printf("%.17g %.17g\n", seconds_in(unit).value_or(0), bytes_in(unit).value_or(0));
  }
}

void exits() {
  static Stream stream = Client().open("gaps", 1);
  print(last_of(stream, 200'000));
  std::exit(0);  // while the next block is on its way
}

}  // namespace

int main(int, char** argv) {
  const std::map<std::string, void (*)()> scenarios{
      {"many", many}, {"threads", threads}, {"checkpoints", checkpoints},
      {"settings", settings}, {"mistakes", mistakes}, {"forks", forks},
      {"outage", outage}, {"unread", unread}, {"hoards", hoards},
      {"drops", drops}, {"loading", loading}, {"ends", ends},
      {"units", units}, {"exits", exits}, {"resumes", resumes},
  };
  scenarios.at(argv[1])();
}
