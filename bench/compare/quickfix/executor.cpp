// Fills every order with QuickFIX's parser, session, dictionary and file store: executor SETTINGS
//
// QuickFIX's own acceptors bind every interface and wait in select(). This one listens on loopback and spins
// on recv(), as the other servers do, and runs until it is killed.

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <iostream>
#include <string>
#include <system_error>

#include <quickfix/Application.h>
#include <quickfix/FileStore.h>
#include <quickfix/Parser.h>
#include <quickfix/Responder.h>
#include <quickfix/Session.h>
#include <quickfix/SessionFactory.h>
#include <quickfix/SessionSettings.h>

namespace {

int checked(int result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

struct Executor : FIX::NullApplication {
  FIX::Session* session = nullptr;
  long fills = 0;

  void fromApp(const FIX::Message& order, const FIX::SessionID&) noexcept override {
    namespace field = FIX::FIELD;
    const std::string id = std::to_string(++fills);
    const std::string& quantity = order.getField(field::OrderQty);
    const std::string& price = order.getField(field::Price);
    FIX::Message fill;
    fill.getHeader().setField(field::MsgType, "8");
    fill.setField(field::AvgPx, price);
    fill.setField(field::ClOrdID, order.getField(field::ClOrdID));
    fill.setField(field::CumQty, quantity);
    fill.setField(field::ExecID, id);
    fill.setField(field::LastPx, price);
    fill.setField(field::LastQty, quantity);
    fill.setField(field::OrderID, id);
    fill.setField(field::OrderQty, quantity);
    fill.setField(field::OrdStatus, "2");
    fill.setField(field::Side, order.getField(field::Side));
    fill.setField(field::Symbol, order.getField(field::Symbol));
    fill.setField(field::ExecType, "F");
    fill.setField(field::LeavesQty, "0");
    session->send(fill);
  }
};

class Connection : FIX::Responder {
 public:
  explicit Connection(int socket) : socket_(socket) {
    const int on = 1;
    checked(setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on), "setsockopt");
  }

  ~Connection() override { close(socket_); }

  void serve(FIX::Session& session) {
    session.setResponder(this);
    FIX::Parser parser;
    std::string frame;
    // The read size that QuickFIX uses. Its parser moves the remaining bytes after each message, so a larger one is slower.
    char input[BUFSIZ];
    while (is_open_) {
      const ssize_t count = recv(socket_, input, sizeof input, MSG_DONTWAIT);
      if (count < 0 && errno == EAGAIN) continue;
      if (count <= 0) return session.disconnect();
      parser.addToStream(input, count);
      while (is_open_ && parser.readFixMessage(frame)) session.next(frame, FIX::UtcTimeStamp());
    }
  }

 private:
  bool send(const std::string& frame) override {
    return ::send(socket_, frame.data(), frame.size(), MSG_NOSIGNAL) == static_cast<ssize_t>(frame.size());
  }

  void disconnect() override { is_open_ = false; }

  const int socket_;
  bool is_open_ = true;
};

int open_listener() {
  const int listener = checked(socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0), "socket");
  sockaddr_in local{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  socklen_t size = sizeof local;
  checked(bind(listener, reinterpret_cast<sockaddr*>(&local), size), "bind");
  checked(listen(listener, SOMAXCONN), "listen");
  checked(getsockname(listener, reinterpret_cast<sockaddr*>(&local), &size), "getsockname");
  std::cerr << "listening on 127.0.0.1:" << ntohs(local.sin_port) << std::endl;
  return listener;
}

[[noreturn]] void run(const FIX::SessionSettings& settings) {
  Executor executor;
  FIX::FileStoreFactory store(settings);
  FIX::SessionFactory factory(executor, store, nullptr);
  const auto ids = settings.getSessions();
  if (ids.size() != 1) throw std::runtime_error("the settings must have one session");
  executor.session = factory.create(*ids.begin(), settings.get(*ids.begin()));
  const int listener = open_listener();
  while (true) {
    const int socket = accept(listener, nullptr, nullptr);
    if (socket < 0 && errno == EAGAIN) continue;
    Connection(checked(socket, "accept")).serve(*executor.session);
  }
}

}  // namespace

int main(int argc, char** argv) {
  try {
    if (argc != 2) throw std::runtime_error("usage: executor SETTINGS");
    run(FIX::SessionSettings(argv[1]));
  } catch (const std::exception& failure) {
    std::cerr << failure.what() << std::endl;
    return 1;
  }
}
