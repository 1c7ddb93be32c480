#include "channel.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <fstream>
#include <map>
#include <mutex>

namespace phasestream::detail {
namespace {

constexpr std::size_t kMostFileBytes = 4 << 20;

std::string read_file(const std::string& what, const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  std::string text;
  std::array<char, 4096> part;
  while (file && text.size() <= kMostFileBytes) {
    file.read(part.data(), part.size());
    text.append(part.data(), file.gcount());
  }
  if (!file.eof()) {
    throw Error("cannot read the " + what + " " + path + ": " + std::strerror(file ? EFBIG : errno));
  }
  return text;
}

std::string read_pem(const std::string& what, const std::string& path, const std::string& label) {
  if (path.empty()) return "";
  std::string text = read_file(what, path);
  if (text.find(label + "-----") == std::string::npos) {
    throw Error("the " + what + " " + path + " holds no " + label + " in PEM form");
  }
  return text;
}

void check_address(const std::string& server) {
  // gRPC would take a bare host name to mean port 443.
  const std::size_t colon = server.find_last_not_of("0123456789");
  const bool has_port = colon != std::string::npos && colon > 0 && server[colon] == ':' &&
                        colon + 1 < server.size();
  const bool is_url = server.rfind("http:/", 0) == 0 || server.rfind("https:/", 0) == 0;
  if (server.rfind("unix:", 0) != 0 && (!has_port || is_url)) {
    throw Error("'" + server + "' is not a server's address; write HOST:PORT or unix:PATH");
  }
}

grpc::ChannelArguments channel_arguments(const std::string& server) {
  grpc::ChannelArguments arguments;
  for (const char* local : {"127.", "localhost:", "[::1]:", "unix:"}) {
    if (server.rfind(local, 0) == 0) arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  }
  arguments.SetLoadBalancingPolicyName("round_robin");  // over the replicas behind one DNS name
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 20'000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, 10'000);
  // Recent gRPC waits for a ping's answer this long, whatever the line above says.
  arguments.SetInt("grpc.http2.ping_timeout_ms", 10'000);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  // By default gRPC waits up to two minutes before it tries a lost server again.
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1'000);
  arguments.SetInt(GRPC_ARG_DNS_MIN_TIME_BETWEEN_RESOLUTIONS_MS, 1'000);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetMaxReceiveMessageSize(64 << 20);  // a model's labels can be long
  return arguments;
}

}  // namespace

bool uses_tls(const Options& options) {
  return options.tls || !options.ca_file.empty() || !options.cert_file.empty() ||
         !options.key_file.empty();
}

std::shared_ptr<grpc::Channel> shared_channel(const Options& options) {
  check_address(options.server);
  if (options.cert_file.empty() != options.key_file.empty()) {
    throw Error("mutual TLS needs both a certificate and its key; set PHASESTREAM_CERT_FILE and "
                "PHASESTREAM_KEY_FILE");
  }
  grpc::SslCredentialsOptions pem;
  pem.pem_root_certs = read_pem("CA file", options.ca_file, "CERTIFICATE");
  pem.pem_cert_chain = read_pem("certificate file", options.cert_file, "CERTIFICATE");
  pem.pem_private_key = read_pem("key file", options.key_file, "PRIVATE KEY");
  refuse_if_forked();

  static std::mutex mutex;
  static std::map<std::array<std::string, 5>, std::weak_ptr<grpc::Channel>> channels;
  const std::lock_guard lock(mutex);
  const bool tls = uses_tls(options);
  auto& slot = channels[{options.server, tls ? "tls" : "", pem.pem_root_certs, pem.pem_cert_chain,
                         pem.pem_private_key}];
  auto channel = slot.lock();
  if (!channel) {
    const auto credentials = tls ? grpc::SslCredentials(pem) : grpc::InsecureChannelCredentials();
    const auto arguments = channel_arguments(options.server);
    slot = channel = grpc::CreateCustomChannel(options.server, credentials, arguments);
  }
  return channel;
}

std::string authorization(const Options& options) {
  if (options.token_file.empty()) return "";
  std::string token = read_file("token file", options.token_file);
  if (token.rfind("\xEF\xBB\xBF", 0) == 0) token.erase(0, 3);  // Notepad's byte-order mark
  token.erase(0, token.find_first_not_of(" \t\r\n"));
  token.erase(token.find_last_not_of(" \t\r\n") + 1);
  // gRPC aborts the process on any other character in a header.
  const auto printable = [](char letter) { return letter >= ' ' && letter <= '~'; };
  if (token.empty() || !std::all_of(token.begin(), token.end(), printable)) {
    throw Error("the token file " + options.token_file + " must hold one line of printable ASCII");
  }
  return "Bearer " + token;
}

bool forked() {
  static const pid_t first_user = getpid();
  return getpid() != first_user;
}

void refuse_if_forked() {
  if (forked()) {
    throw Error("this process was forked after it made a phasestream client, and gRPC does not "
                "survive that; fork before making the first client");
  }
}

}  // namespace phasestream::detail
