// Parameters: a node's own, and those of others.
#pragma once

#include <functional>

#include "types.hpp"

namespace hivesync {

template <class T>
class ParamBuilder;

// A parameter of this node. It exists for as long as this does.
template <class T>
class Param {
 public:
  // Its value. Unless that has just changed, this costs one call and one load from memory.
  const T &get() {
    if (const uint64_t now = version(); now != seen_) {
      detail::check(hivesync_param_get(state_->raw, &value_));
      seen_ = now;
    }
    return value_;
  }

  // Sets it as another node would, with the same checks.
  void set(const T &value) { detail::check(hivesync_param_set(state_->raw, &value)); }

  // Runs `read` until none of this node's parameters changes meanwhile. So gains that are set as
  // one change are also used as one.
  template <class Read>
  auto together(Read read) {
    for (;;) {
      const uint64_t before = version();
      auto values = read();
      if (version() == before) return values;
    }
  }

 private:
  friend class ParamBuilder<T>;

  // It never moves, since the library has pointers into it until the parameter is closed.
  struct State {
    hivesync_param *raw = nullptr;
    std::function<void(const T &)> validate;
    T candidate{};
    std::string reason;

    ~State() { hivesync_param_close(raw); }
  };

  static const char *check(const void *, void *context) noexcept {
    State &state = *static_cast<State *>(context);
    try {
      state.validate(state.candidate);
      return nullptr;
    } catch (const std::exception &error) {
      state.reason = error.what();
      return state.reason.c_str();
    } catch (...) {
      return "its owner's check has failed";
    }
  }

  uint64_t version() const { return hivesync_param_version(state_ ? state_->raw : nullptr); }

  std::unique_ptr<State> state_ = std::make_unique<State>();
  T value_{};
  uint64_t seen_ = UINT64_MAX;
};

// Describes a parameter. Node::param() makes one.
template <class T>
class [[nodiscard]] ParamBuilder {
 public:
  ParamBuilder(hivesync_node *node, std::string name, T default_value)
      : node_(node), name_(std::move(name)), default_(std::move(default_value)) {}

  // The limits of its number, or of each number in it.
  ParamBuilder &min(double limit) { return with(min_, limit); }
  ParamBuilder &max(double limit) { return with(max_, limit); }
  ParamBuilder &range(double least, double most) { return min(least).max(most); }
  ParamBuilder &unit(std::string text) { return with(unit_, std::move(text)); }
  ParamBuilder &description(std::string text) { return with(description_, std::move(text)); }
  // Keeps each value that is set in the node's TOML file, and starts from the one that is there.
  ParamBuilder &persist() { return with(persists_, true); }
  // `check` refuses a value by throwing. It runs on another thread, and must not set parameters.
  ParamBuilder &validate(std::function<void(const T &)> check) {
    return with(validate_, std::move(check));
  }

  [[nodiscard]] Param<T> declare() const {
    Param<T> param;
    auto spec = detail::sized<hivesync_param_spec>();
    spec.name = name_.c_str();
    spec.of = type_of<T>();
    spec.default_value = &default_;
    spec.min = min_ ? &*min_ : nullptr;
    spec.max = max_ ? &*max_ : nullptr;
    spec.unit = unit_.c_str();
    spec.description = description_.c_str();
    spec.flags = persists_ ? HIVESYNC_PERSIST : 0;
    spec.validate = validate_ ? Param<T>::check : nullptr;
    spec.candidate = &param.state_->candidate;
    spec.context = param.state_.get();
    param.state_->validate = validate_;
    detail::check(hivesync_param_declare(node_, &spec, &param.state_->raw));
    return param;
  }

 private:
  template <class Member, class Value>
  ParamBuilder &with(Member &member, Value value) {
    member = std::move(value);
    return *this;
  }

  hivesync_node *node_;
  std::string name_;
  T default_;
  std::optional<double> min_;
  std::optional<double> max_;
  std::string unit_;
  std::string description_;
  bool persists_ = false;
  std::function<void(const T &)> validate_;
};

// A new value for a parameter. It borrows the name and the value, so write it in the call itself.
struct ParamChange {
  template <class T>
  ParamChange(const char *name, const T &value)
      : raw{sizeof(hivesync_param_change), name, type_of<T>(), &value} {}

  hivesync_param_change raw;
};

// How a parameter was declared. Node::describe() gives its type, unit and description.
struct ParamInfo {
  // The limits of its number, or of each number in it. Where there is none, it is infinite.
  double min;
  double max;
  // Whether its value is kept in a file.
  bool persists;
};

// The parameters of one node, here or at a peer. A time-out throws.
class Params : public detail::Handle<hivesync_params, hivesync_params_close> {
 public:
  Params(hivesync_node *node, const std::string &owner)
      : Handle(open(hivesync_params_open, node, owner.c_str())) {}

  template <class T>
  T get(const std::string &name, Timeout timeout) {
    T value{};
    detail::check(hivesync_params_get(raw(), name.c_str(), type_of<T>(), timeout.ns, &value));
    return value;
  }

  // The value that a reset gives it.
  template <class T>
  T get_default(const std::string &name, Timeout timeout) {
    T value{};
    detail::check(
        hivesync_params_get_default(raw(), name.c_str(), type_of<T>(), timeout.ns, &value));
    return value;
  }

  ParamInfo info(const std::string &name, Timeout timeout) {
    auto info = detail::sized<hivesync_param_info>();
    detail::check(hivesync_params_info(raw(), name.c_str(), timeout.ns, &info));
    return {info.min, info.max, info.persists};
  }

  // Sets all of these as one change, or none: `set({{"kp", 55.0}, {"kd", 4.0}}, 1s)`.
  void set(std::initializer_list<ParamChange> changes, Timeout timeout) {
    std::vector<hivesync_param_change> all;
    for (const auto &change : changes) all.push_back(change.raw);
    detail::check(hivesync_params_set(raw(), all.data(), all.size(), timeout.ns));
  }

  void reset(const std::vector<std::string> &names, Timeout timeout) {
    detail::check(
        hivesync_params_reset(raw(), detail::pointers_to(names).data(), names.size(), timeout.ns));
  }

  // Waits for a parameter that is new or has been set, and gives its name.
  std::optional<std::string> next(Timeout timeout) {
    const char *name;
    if (!detail::succeeds(hivesync_params_next(raw(), timeout.ns, &name))) return {};
    return name;
  }

  hivesync_any_source source() const { return {HIVESYNC_SOURCE_PARAMS, raw()}; }
};

}  // namespace hivesync
