// Maps a program's structs and enums to hivesync's types:
//
//   enum class Mode { Idle, Moving };
//   HIVESYNC_VARIANTS(Mode, Mode::Idle, Mode::Moving)
//
//   struct ArmState { std::array<double, 6> angles; Mode mode; std::string status; };
//   HIVESYNC_FIELDS(ArmState, angles | unit("rad"), mode, status | max_len(64))
//
// Put each line in the namespace of its type. A field is a bool, an integer, a float, a double, a
// std::string, a mapped type, or a C array, std::array or std::vector of any of these.
#pragma once

#include <array>
#include <cctype>
#include <deque>
#include <type_traits>

#include "core.hpp"

namespace hivesync {
namespace detail {

// A member of a struct, and what has been said of it.
template <class T>
struct Annotated {
  const T &value;
  hivesync_member member;
};

struct Annotation {
  hivesync_member member{};
};

template <class T>
Annotated<T> operator|(Annotated<T> field, const Annotation &annotation) {
  const hivesync_member &more = annotation.member;
  hivesync_member &member = field.member;
  if (more.unit) member.unit = more.unit;
  if (more.description) member.description = more.description;
  if (more.resolution != 0) member.resolution = more.resolution;
  if (more.max_len) member.max_len = more.max_len;
  if (more.element_max_len) member.element_max_len = more.element_max_len;
  member.flags |= more.flags;
  return field;
}

template <class T>
Annotated<T> annotated(const T &value) {
  return {value, sized<hivesync_member>()};
}

template <class T>
Annotated<T> annotated(Annotated<T> field) {
  return field;
}

template <class T>
Annotated<T> operator|(const T &value, const Annotation &annotation) {
  return annotated(value) | annotation;
}

}  // namespace detail

// What may follow a field, after a `|`. Their text must be a literal.
inline namespace annotations {

// A reader that declares another unit is refused.
inline detail::Annotation unit(const char *text) {
  detail::Annotation annotation;
  annotation.member.unit = text;
  return annotation;
}

inline detail::Annotation description(const char *text) {
  detail::Annotation annotation;
  annotation.member.description = text;
  return annotation;
}

// Readers of every tick, and peers, get values that are off by up to half of this.
inline detail::Annotation resolution(double step) {
  detail::Annotation annotation;
  annotation.member.resolution = step;
  return annotation;
}

// The greatest length of a string or a vector, and then of each element. A table needs one.
inline detail::Annotation max_len(size_t len, size_t element_len = 0) {
  detail::Annotation annotation;
  annotation.member.max_len = len;
  annotation.member.element_max_len = element_len;
  return annotation;
}

// If the writer has no such field, a reader keeps the member's default.
inline detail::Annotation may_be_absent() {
  detail::Annotation annotation;
  annotation.member.flags = HIVESYNC_OPTIONAL;
  return annotation;
}

}  // namespace annotations

template <class T>
const hivesync_type *type_of();

namespace detail {

// A type's description, and what that points to.
struct TypeStorage {
  hivesync_type type = sized<hivesync_type>();
  std::deque<std::string> names;
  std::vector<hivesync_member> members;
  std::vector<hivesync_variant> variants;
};

inline bool is_name_letter(char letter) {
  return std::isalnum(static_cast<unsigned char>(letter)) || letter == '_';
}

// The name in each of a macro's arguments: `angles` in `angles | unit("rad")`, and `Idle` in
// `Mode::Idle`.
inline std::deque<std::string> names_in(std::string_view arguments) {
  std::deque<std::string> names(1);
  int depth = 0;
  bool is_quoted = false;
  bool is_past_name = false;
  for (size_t at = 0; at < arguments.size(); at++) {
    const char letter = arguments[at];
    if (is_quoted) {
      is_quoted = letter != '"';
      at += letter == '\\';
    } else if (letter == ',' && depth == 0) {
      names.emplace_back();
      is_past_name = false;
    } else if (letter == '|' || is_past_name) {
      is_past_name = true;
      is_quoted = letter == '"';
      depth += (letter == '(') - (letter == ')');
    } else if (letter == ':') {
      names.back().clear();
    } else if (is_name_letter(letter)) {
      names.back() += letter;
    }
  }
  return names;
}

template <class T>
hivesync_member member_of(const void *owner, const Annotated<T> &field) {
  hivesync_member member = field.member;
  const char *address = reinterpret_cast<const char *>(std::addressof(field.value));
  member.offset = static_cast<size_t>(address - static_cast<const char *>(owner));
  member.of = type_of<T>();
  return member;
}

template <class T, class... Fields>
void describe_struct(TypeStorage &out, const T *owner, const char *name, const char *arguments,
                     const Fields &...fields) {
  out.names = names_in(arguments);
  out.members = {member_of(owner, annotated(fields))...};
  for (size_t index = 0; index < out.members.size(); index++) {
    out.members[index].name = out.names[index].c_str();
  }
  out.type.kind = HIVESYNC_STRUCT;
  out.type.name = name;
  out.type.members = out.members.data();
  out.type.member_count = out.members.size();
}

template <class T>
void describe_enum(TypeStorage &out, const char *arguments, std::initializer_list<T> values) {
  out.names = names_in(arguments);
  for (const T value : values) {
    const char *name = out.names[out.variants.size()].c_str();
    out.variants.push_back({sizeof(hivesync_variant), name, static_cast<int64_t>(value)});
  }
  out.type.kind = HIVESYNC_ENUM;
  out.type.element = type_of<std::underlying_type_t<T>>();
  out.type.variants = out.variants.data();
  out.type.variant_count = out.variants.size();
}

template <class Container>
void describe_container(hivesync_type &type, uint32_t kind) {
  type.kind = kind;
  type.view = [](const void *value, size_t *count) -> const void * {
    const auto &container = *static_cast<const Container *>(value);
    *count = container.size();
    return container.data();
  };
  type.resize = [](void *value, size_t count) noexcept -> void * {
    auto &container = *static_cast<Container *>(value);
    try {
      container.resize(count);
    } catch (...) {
      return nullptr;
    }
    return container.data();
  };
}

template <class T>
constexpr uint32_t kind_of_number() {
  static_assert(sizeof(T) <= 8, "hivesync's numbers have up to 64 bits");
  constexpr bool is_signed = std::is_signed_v<T>;
  if (std::is_same_v<T, bool>) return HIVESYNC_BOOL;
  if (std::is_floating_point_v<T>) return sizeof(T) == 4 ? HIVESYNC_F32 : HIVESYNC_F64;
  if (sizeof(T) == 1) return is_signed ? HIVESYNC_I8 : HIVESYNC_U8;
  if (sizeof(T) == 2) return is_signed ? HIVESYNC_I16 : HIVESYNC_U16;
  if (sizeof(T) == 4) return is_signed ? HIVESYNC_I32 : HIVESYNC_U32;
  return is_signed ? HIVESYNC_I64 : HIVESYNC_U64;
}

template <class T, std::enable_if_t<std::is_arithmetic_v<T>, int> = 0>
void hivesync_map(TypeStorage &out, T *) {
  static_assert(!std::is_same_v<T, char>, "use std::string for text, and uint8_t for a byte");
  out.type.kind = kind_of_number<T>();
}

inline void hivesync_map(TypeStorage &out, std::string *) {
  describe_container<std::string>(out.type, HIVESYNC_TEXT);
}

template <class T>
void hivesync_map(TypeStorage &out, std::vector<T> *) {
  static_assert(!std::is_same_v<T, bool>,
                "std::vector<bool> packs its bits; use an array or uint8_t");
  describe_container<std::vector<T>>(out.type, HIVESYNC_LIST);
  out.type.element = type_of<T>();
}

template <class T, size_t N>
void hivesync_map(TypeStorage &out, T (*)[N]) {
  out.type.kind = HIVESYNC_ARRAY;
  out.type.len = N;
  out.type.element = type_of<T>();
}

template <class T, size_t N>
void hivesync_map(TypeStorage &out, std::array<T, N> *) {
  hivesync_map(out, static_cast<T(*)[N]>(nullptr));
}

template <class T, class = void>
inline constexpr bool is_mapped = false;

template <class T>
inline constexpr bool
    is_mapped<T, decltype(hivesync_map(std::declval<TypeStorage &>(), static_cast<T *>(nullptr)))> =
        true;

}  // namespace detail

// The description of a type, as the C interface takes it.
template <class T>
const hivesync_type *type_of() {
  static_assert(detail::is_mapped<T>, "map this type with HIVESYNC_FIELDS or HIVESYNC_VARIANTS");
  static const auto storage = [] {
    auto out = std::make_unique<detail::TypeStorage>();
    out->type.value_size = sizeof(T);
    hivesync_map(*out, static_cast<T *>(nullptr));
    return out;
  }();
  return &storage->type;
}

}  // namespace hivesync

// Maps a struct under a name of your choice, such as a ROS one. It must not be final, and must have
// a default constructor. The local struct lets the fields be named as they are inside the type.
#define HIVESYNC_FIELDS_AS(Type, type_name, ...)                                                   \
  inline void hivesync_map(::hivesync::detail::TypeStorage &hivesync_out, Type *) {                \
    struct HivesyncScope : Type {                                                                  \
      void hivesync_describe(::hivesync::detail::TypeStorage &hivesync_storage) const {            \
        using namespace ::hivesync::annotations;                                                   \
        ::hivesync::detail::describe_struct<Type>(hivesync_storage, this, type_name, #__VA_ARGS__, \
                                                  __VA_ARGS__);                                    \
      }                                                                                            \
    };                                                                                             \
    std::make_unique<HivesyncScope>()->hivesync_describe(hivesync_out);                            \
  }

// Maps a struct, given the members that hivesync is to know of.
#define HIVESYNC_FIELDS(Type, ...) HIVESYNC_FIELDS_AS(Type, #Type, __VA_ARGS__)

// Maps an enum, given its values.
#define HIVESYNC_VARIANTS(Type, ...)                                                    \
  inline void hivesync_map(::hivesync::detail::TypeStorage &hivesync_out, Type *) {     \
    ::hivesync::detail::describe_enum<Type>(hivesync_out, #__VA_ARGS__, {__VA_ARGS__}); \
  }
