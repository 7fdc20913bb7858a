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
  /** The silence that raises a notice. Null: well beyond this feed's usual silences. */
  feed_timeout: number | null;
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
  | "publishing"
  | "feed_catching_up"
  | "feed_stale"
  | "feed_silent"
  | "distant";

export type NoticeCode =
  "feed_stale" | "feed_silent" | "webhook_failing" | "publish_failed" | "queue_empty";

/** Something that needs a person. */
export interface Notice {
  code: NoticeCode;
  since: Time;
  detail: string;
}

export interface NoticeChange {
  type: "notice";
  code: NoticeCode;
  state: "raised" | "cleared";
  detail: string;
  broadcaster: string;
  at: Time;
}

/** The median time of the next alert and its 80% range, given the stories still to come. */
export interface Forecast {
  at: Time;
  earliest: Time;
  latest: Time;
}

/** The lease of whatever sends the feed. */
export interface Feed {
  source: string;
  status: "live" | "catching_up" | "stale";
  heard_at: Time;
  /** How far `redqueen replay` has got, and the mean ranks so far of its posts and the real ones. */
  replay: {
    recorded_at: Time;
    progress: number;
    speed: number;
    position: { actual: number; replay: number };
    posts: { actual: number; replay: number };
  } | null;
}

export interface State {
  id: string;
  settings: Settings;
  followers: number;
  mean_rank: number;
  /** The posting intensity u, per second. */
  intensity: number;
  /** When the next alert would come if no further story did. To plan, use `expected_post`. */
  next_post_at: Time | null;
  expected_post: Forecast | null;
  /** Whether the posts are ahead of the budget. `reason` then says so. */
  overspent: boolean;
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
  feed: Feed | null;
  notices: Notice[];
  drafts: {
    queued: number;
    publishing: number;
    failed: number;
    /** The handle that drafts are published as. */
    publisher: string | null;
    /** Changes whenever the list of drafts does. */
    revision: number;
  };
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
  /** The draft whose turn it is. */
  draft: { id: string; text: string } | null;
  /** Whether the service publishes the draft itself. If so, do not post it too. */
  automatic: boolean;
  /** Whether the draft's `publish_by` fired it. */
  deadline: boolean;
  /** Why the service cannot publish the draft of an open, automatic alert. */
  trouble: string | null;
}

export interface Source {
  /** The broadcaster's id. */
  id: string;
  network: "bluesky";
  handle: string;
  status: "loading" | "catching_up" | "live" | "failing";
  /** From 0 to 1, while the audience loads. */
  progress: number | null;
  detail: string | null;
  /** Why it is failing. It keeps trying. */
  problem: "no_account" | "no_followers" | "unreachable" | "wrong_stream" | "refused" | null;
  max_followers: number;
  max_follows: number;
}

export interface SourceOptions {
  network?: "bluesky";
  settings?: SettingsInput;
  /** The size of the sample of followers. */
  max_followers?: number;
  /** Followers who follow more accounts than this are left out. */
  max_follows?: number;
}

export interface Scorecard {
  start: Time;
  end: Time;
  posts: number;
  stories: number;
  /** The mean rank with the posts really made, as many evenly spaced, and as many at best. */
  position: { actual: number | null; even: number | null; best: number | null };
  enough_history: boolean;
  summary: string;
}

export interface Draft {
  id: string;
  text: string;
  status: "queued" | "publishing" | "published" | "failed";
  /** The published post. */
  url: string | null;
  published_at: Time | null;
  /** Why it failed, or what it waits for. */
  detail: string | null;
  /** Its place among the queued drafts, from 0. */
  position: number | null;
  /** Roughly when it will go. */
  expected_at: Time | null;
  not_before: Time | null;
  publish_by: Time | null;
  created_at: Time;
  images: { alt: string; width: number; height: number; bytes: number }[];
}

export interface NewImage {
  /** A file's bytes, or their base64. */
  data: Blob | ArrayBuffer | Uint8Array | string;
  alt?: string;
}

export interface NewDraft {
  /** A repeated id makes no second draft. One is made up when it is left out. */
  id?: string;
  text: string;
  images?: NewImage[];
  not_before?: TimeInput | null;
  publish_by?: TimeInput | null;
}

export interface DraftChanges extends Partial<Omit<NewDraft, "id" | "images">> {
  /** Replaces the list. `keep` is the index of an image that the draft has now. */
  images?: (NewImage | { keep: number; alt?: string })[];
  position?: number;
}

/** A text by Bluesky's rules. */
export interface DraftPreview {
  graphemes: number;
  bytes: number;
  limits: { graphemes: number; bytes: number };
  fits: boolean;
  detail: string | null;
  segments: { text: string; kind: "text" | "link" | "mention" | "tag"; target: string | null }[];
  /** `image` is a data: URI. */
  card: { url: string; title: string; description: string; image: string | null } | null;
}

export interface Login {
  network?: "bluesky";
  identifier: string;
  app_password: string;
  /** The account's server. It is found from the account when left out. */
  service?: string;
  /** The least seconds between automatic posts. Default 600. */
  min_gap?: number;
}

export interface Publisher {
  network: "bluesky";
  identifier: string;
  /** The account's DID. */
  account: string;
  handle: string;
  service: string;
  min_gap: number;
  status: "ready" | "needs_login" | "failing";
  detail: string | null;
  connected_at: Time;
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
  /** Whether the drafts routes are open to this token. */
  drafts: boolean;
  /** The address that the links in phone and chat alerts lead to. */
  public_url: string | null;
}

export interface Token {
  id: string;
  name: string | null;
  drafts: boolean;
  created_at: Time;
}

export interface Webhook {
  id: string;
  url: string;
  format: "standard" | "ntfy" | "slack" | "discord";
  events: ("post_now" | "notice" | "published")[];
  /** Why messages do not get through. */
  failing: string | null;
  /** Set by an answer of 410, until a test succeeds. */
  disabled: boolean;
  created_at: Time;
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
  /**
   * Called for each notice that stands, and then once for each that is raised or cleared, even
   * during an outage. Default: a console warning for each one raised.
   */
  onNotice?: (change: NoticeChange) => void;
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

  /** Has the service watch an account, by handle or DID. Creates its broadcaster if need be. */
  addSource(account: string, options?: SourceOptions): Promise<Source>;
  /** Checks an account as `addSource` would, and changes nothing. */
  lookUpAccount(
    account: string,
    options?: { network?: "bluesky" },
  ): Promise<{ id: string; handle: string; followers: number | null }>;
  source(id: string): Promise<Source>;
  listSources(query?: PageQuery): Promise<Page<{ sources: Source[] }>>;
  /** Stops watching. The broadcaster stays. */
  removeSource(id: string): Promise<void>;
  /** Starts the service's one simulated audience, or returns the one that runs. */
  startSimulation(): Promise<{ broadcaster: string; ends_at: Time }>;
  /** Removes it with its broadcaster. */
  stopSimulation(): Promise<void>;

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
  /** How the last `days` went: 7 by default, up to 30. */
  scorecard(id: string, query?: { days?: number }): Promise<Scorecard>;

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
  createToken(
    id: string,
    options?: { name?: string; drafts?: boolean },
  ): Promise<Token & { token: string }>;
  tokens(id: string): Promise<Token[]>;
  revokeToken(id: string, tokenId: string): Promise<void>;

  /** The signing `secret` is shown this once. */
  createWebhook(
    id: string,
    webhook: { url: string; format?: Webhook["format"]; events?: Webhook["events"] },
  ): Promise<Webhook & { secret: string }>;
  webhooks(id: string): Promise<Webhook[]>;
  deleteWebhook(id: string, webhookId: string): Promise<void>;
  testWebhook(id: string, webhookId: string): Promise<WebhookAttempt>;
  webhookAttempts(id: string, webhookId: string): Promise<WebhookAttempt[]>;
  /** An SVG of an ntfy topic's address. With `app`, of the link that the Android app opens. */
  webhookQrCode(id: string, webhookId: string, query?: { app?: boolean }): Promise<Blob>;

  /** Adds a draft to the end of the queue. A retry adds it once. */
  addDraft(id: string, draft: NewDraft): Promise<Draft>;
  listDrafts(
    id: string,
    query?: PageQuery & { status?: Draft["status"]; order?: "oldest" | "newest" },
  ): Promise<Page<{ drafts: Draft[] }>>;
  draft(id: string, draftId: string): Promise<Draft>;
  /** Edits or moves a draft. A failed one returns to the queue. */
  updateDraft(id: string, draftId: string, changes: DraftChanges): Promise<Draft>;
  removeDraft(id: string, draftId: string): Promise<void>;
  /** Starts publishing it now, or tries a failed one again. `draft` tells how it ended. */
  publishDraft(id: string, draftId: string): Promise<Draft>;
  draftImage(
    id: string,
    draftId: string,
    index: number,
    query?: { thumbnail?: boolean },
  ): Promise<Blob>;
  /** Stores nothing. With `card`, the service fetches the first link's page. */
  previewDraft(id: string, text: string, options?: { card?: boolean }): Promise<DraftPreview>;

  /** Tries the login and keeps it. `unfit` names the queued drafts that the network would refuse. */
  connectPublisher(id: string, login: Login): Promise<Publisher & { unfit: string[] }>;
  /** Throws a 404 when there is none. */
  publisher(id: string): Promise<Publisher>;
  disconnectPublisher(id: string): Promise<void>;
}
