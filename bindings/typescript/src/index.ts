export { type Payload, toText } from "./bytes.js";
export { decodeCdr } from "./cdr.js";
export type { ConnectionState, ConnectOptions } from "./connection.js";
export { GCounter, PnCounter } from "./crdt/counters.js";
export { CRDT_KIND, Crdt } from "./crdt/crdt.js";
export { LwwRegister } from "./crdt/register.js";
export { OrSet } from "./crdt/set.js";
export { type ErrorCode, HiveError } from "./errors.js";
export { type Draft, HiveEvent, type Tag } from "./event.js";
export type { Delivery, EventSubscription, Events, Filter, Receipt } from "./events.js";
export { type Row, TableDecoder } from "./frames/decoder.js";
export {
  type CallOptions,
  connect,
  type Description,
  Hive,
  type SearchResults,
  type SendOptions,
} from "./hive.js";
export { SecretKey } from "./keys.js";
export type { Handler, Inbox, Message, OfferedMethod } from "./messages.js";
export type {
  Condition,
  DataEntry,
  Entry,
  LinkEntry,
  NodeEntry,
  Overview,
  RecordingStatus,
} from "./overview.js";
export type { Param, ParamWatch } from "./params.js";
export type { Credentials, Welcome } from "./session.js";
export type { OpenSocket, Socket } from "./socket.js";
export type { Opened, Stream, StreamState } from "./stream.js";
export type { TableWatch, Tick, WatchOptions } from "./tables.js";
export type {
  ImageOptions,
  ImageStream,
  Picture,
  PublisherInfo,
  Sample,
  Schema,
  SubscribeOptions,
  Subscription,
} from "./topics.js";
export {
  type DataType,
  type Field,
  type NumberKind,
  type ScalarKind,
  type StructType,
  typeText,
  type Value,
  type Values,
  type Variant,
} from "./types.js";
export type {
  FieldDeclarations,
  Publisher,
  TableWriter,
  TypedPublisher,
  WriteOptions,
} from "./writers.js";
