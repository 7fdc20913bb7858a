/** RFC 3339, UTC, with microseconds. */
export type Time = string;
/** A Date, RFC 3339 with any offset, or Unix seconds, milliseconds or microseconds. */
export type TimeInput = Date | string | number;
export type Weekday = "mon" | "tue" | "wed" | "thu" | "fri" | "sat" | "sun";

export interface QuietHours {
  from: string;
  to: string;
  /** The days on which the period starts. Every day when left out. */
  days?: Weekday[] | null;
}

export interface Profile {
  timezone?: string;
  /** 24 hours, 7 weekdays, or 168 hours from Monday 00:00. */
  values: number[];
}

/** Durations are in seconds. One of `q` and `posts_per_day` is null. */
export interface Settings {
  name: string;
  policy: "redqueen" | "steady";
  q: number | null;
  posts_per_day: number | null;
  on_alert: "wait" | "assume_posted";
  alert_ttl: number;
  timezone: string;
  quiet_hours: QuietHours[];
  min_gap: number;
  max_per_day: number | null;
  profiles: Record<string, Profile>;
  paused: boolean;
}

/** `null` resets a setting to its default. */
export type SettingsInput = { [Key in keyof Settings]?: Settings[Key] | null };

export type Status =
  | "scheduled"
  | "on_top"
  | "no_followers"
  | "no_significance"
  | "quiet_hours"
  | "min_gap"
  | "max_per_day"
  | "resting"
  | "paused"
  | "alert_open"
  | "feed_catching_up"
  | "feed_stale"
  | "distant";

export interface State {
  id: string;
  settings: Settings;
  followers: number;
  mean_rank: number;
  /** The posting intensity u, per second. */
  intensity: number;
  next_post_at: Time | null;
  last_post_at: Time | null;
  last_story_at: Time | null;
  open_alert: Alert | null;
  status: Status;
  /** `status` as a sentence. */
  reason: string;
  /** The price of a post that is in force. */
  q: number | null;
  /** Posts on this calendar day, in the broadcaster's time zone. */
  posts_today: number;
  feed: { source: string; status: "live" | "catching_up" | "stale"; heard_at: Time } | null;
  /** The server's time. */
  as_of: Time;
}

export interface Alert {
  type: "post_now";
  /** Also a cursor: pass it as `after` to go on from here. */
  id: string;
  broadcaster: string;
  due_at: Time;
  fired_at: Time;
  expires_at: Time;
  mean_rank: number;
  outcome: "open" | "posted" | "skipped" | "expired";
  answered_at: Time | null;
  /** The share of followers whose top ten no longer holds the last post. */
  out_of_top_10: number;
  /** How many followers that share was taken from; null when all were. */
  sampled: number | null;
  reason: string;
}

export interface Follower {
  id: string;
  follows?: string[];
  significance?: number;
  profile?: string | null;
}

/** Lands in the feeds of `followers` or, without them, of everyone who follows `author`. */
export type FeedEvent = { id?: string; at?: TimeInput } & (
  { author: string; followers?: string[] } | { author?: string; followers: string[] }
);

export interface Receipt {
  accepted: number;
  duplicates: number;
  ignored: number;
}

export interface Spread {
  buckets: { from: number; to: number | null; share: number }[];
  sampled: number | null;
  as_of: Time;
}

export interface History {
  /** A step function that ends at `as_of`. */
  points: { at: Time; mean_rank: number }[];
  posts: Time[];
  alerts: Alert[];
  as_of: Time;
}

export interface Session {
  auth: "none" | "main" | "broadcaster";
  broadcaster: string | null;
}

export interface Token {
  id: string;
  name: string | null;
  created_at: Time;
}

export interface Webhook {
  id: string;
  url: string;
  format: "standard" | "ntfy" | "slack" | "discord";
}

export interface WebhookAttempt {
  at: Time;
  alert: string | null;
  status: number | null;
  error: string | null;
  ok: boolean;
}

export interface PageQuery {
  limit?: number;
  /** The `next_cursor` of the page before. */
  cursor?: string | null;
}

export type Page<Content> = Content & { next_cursor: string | null };

export interface ClientOptions {
  /** The main token or a broadcaster's. */
  token?: string | null;
  /** Seconds to wait for each answer. Default 30. */
  timeout?: number;
  /** Further tries of a request that is safe to repeat. Default 5. */
  retries?: number;
  /** Used in place of the global WebSocket, for example to go through a proxy. */
  WebSocket?: new (url: string, protocols: string[]) => unknown;
}

export interface AlertOptions {
  /** An alert's id: every later alert comes first. Without it, an open alert comes first. */
  after?: string | null;
  /** Ends the iteration, without an error. */
  signal?: AbortSignal;
  /** Seconds between the server's heartbeats, 1 to 300; two missed ones reconnect. Default 15. */
  heartbeat?: number;
  /** Called on every connection, with the state at that moment. */
  onConnect?: (state: State) => void;
  /** Called before every new try. Default: one console warning for each outage. */
  onDisconnect?: (error: RedQueenError) => void;
  /** Called when alerts after the cursor are no longer kept. Default: a console warning. */
  onGap?: (detail: string) => void;
}

/** The service refused a request, or did not answer. The message names the cause. */
export class RedQueenError extends Error {
  private constructor();
  /** The HTTP status; null when no answer came. */
  readonly status: number | null;
  /** The service's own explanation; null when no answer came, or a proxy's did. */
  readonly detail: string | null;
  /** Seconds that the server asked to wait. */
  readonly retryAfter: number | null;
  /** Whether the same request may succeed later. */
  readonly retryable: boolean;
}

export class Client {
  /** @param url Default `http://127.0.0.1:8000`. May end in a path prefix. */
  constructor(url?: string | URL, options?: ClientOptions);

  /** What the token gives access to. */
  session(): Promise<Session>;

  listBroadcasters(query?: PageQuery): Promise<Page<{ broadcasters: State[] }>>;
  /** Creates a broadcaster, or replaces all its settings. Followers and ranks stay. */
  putBroadcaster(id: string, settings?: SettingsInput): Promise<State>;
  /** Changes only the settings given. */
  updateSettings(id: string, settings: SettingsInput): Promise<State>;
  state(id: string): Promise<State>;
  deleteBroadcaster(id: string): Promise<void>;

  /** Adds or replaces any number of followers, up to 1,000 a request. */
  addFollowers(id: string, followers: Iterable<Follower>): Promise<State>;
  removeFollower(id: string, follower: string): Promise<void>;
  listFollowers(id: string, query?: PageQuery): Promise<Page<{ followers: Required<Follower>[] }>>;

  ranks(
    id: string,
    query?: PageQuery,
  ): Promise<Page<{ ranks: Record<string, number>; mean_rank: number; as_of: Time }>>;
  spread(id: string): Promise<Spread>;
  history(id: string, query?: { since?: TimeInput }): Promise<History>;

  /** Sends any number of events, up to 10,000 a request. Each gets an id: a retry counts once. */
  sendEvents(events: FeedEvent | Iterable<FeedEvent>): Promise<Receipt>;
  /** "I posted": every rank returns to 0, and an open alert is answered. */
  reportPost(id: string, post?: { id?: string; at?: TimeInput }): Promise<State>;
  skip(id: string, alert: string): Promise<Alert>;
  listAlerts(
    id: string,
    query?: PageQuery & { order?: "oldest" | "newest" },
  ): Promise<Page<{ alerts: Alert[] }>>;

  /**
   * Every alert, once and in order, across lost connections and restarts of the service.
   * Throws a RedQueenError only when the service itself refuses for good: 401, 403 or 404.
   */
  alerts(id: string, options?: AlertOptions): AsyncGenerator<Alert, void, void>;

  /** The secret `token` is shown this once. */
  createToken(id: string, options?: { name?: string }): Promise<Token & { token: string }>;
  tokens(id: string): Promise<Token[]>;
  revokeToken(id: string, tokenId: string): Promise<void>;

  /** The signing `secret` is shown this once. */
  createWebhook(
    id: string,
    webhook: { url: string; format?: Webhook["format"] },
  ): Promise<Webhook & { secret: string }>;
  webhooks(id: string): Promise<Webhook[]>;
  deleteWebhook(id: string, webhookId: string): Promise<void>;
  testWebhook(id: string, webhookId: string): Promise<WebhookAttempt>;
  webhookAttempts(id: string, webhookId: string): Promise<WebhookAttempt[]>;
}
