openapi: 3.1.0
info:
  title: Nightbell
  version: 0.1.0
  description: >-
    The HTTP API of `nightbell serve` and of the API function. Every path but `/`, `/web/…`, `/metrics` and `/-/…` is
    also served below `/prometheus` and `/api/prom`. New fields may appear in any answer.
  license: {name: Apache-2.0, identifier: Apache-2.0}
servers:
  - url: http://127.0.0.1:9880
security:
  - {}
  - bearer: []
  - basic: []

paths:
  /api/v1/rules:
    get:
      operationId: listRules
      summary: Groups and rules, with their health and active alerts
      parameters:
        - $ref: "#/components/parameters/file"
        - $ref: "#/components/parameters/group"
        - $ref: "#/components/parameters/rule"
        - $ref: "#/components/parameters/match"
        - {name: type, in: query, schema: {enum: [alert, record]}}
        - {name: exclude_alerts, in: query, schema: {type: boolean}}
        - {name: group_limit, in: query, schema: {type: integer, minimum: 1}}
        - {name: group_next_token, in: query, schema: {type: string}, description: Needs `group_limit`.}
      responses:
        "200":
          description: The groups that have a rule to show, by file and then in file order.
          content:
            application/json:
              schema:
                $ref: "#/components/schemas/Success"
                properties: {data: {$ref: "#/components/schemas/Rules"}}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/alerts:
    get:
      operationId: listAlerts
      summary: Pending and firing alerts
      parameters:
        - $ref: "#/components/parameters/file"
        - $ref: "#/components/parameters/group"
        - $ref: "#/components/parameters/rule"
        - $ref: "#/components/parameters/match"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/token"
        - name: with_rule
          in: query
          schema: {type: boolean}
          description: Adds `file`, `group`, `rule` and `severity` to each alert.
      responses:
        "200":
          description: The alerts, with those that a deleted rule still holds.
          content:
            application/json:
              schema:
                $ref: "#/components/schemas/Success"
                properties:
                  data:
                    type: object
                    required: [alerts]
                    properties:
                      alerts: {type: array, items: {$ref: "#/components/schemas/Alert"}}
                      brokenGroups: {$ref: "#/components/schemas/BrokenGroups"}
                      nextToken: {type: string}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/history:
    get:
      operationId: listHistory
      summary: Changes of alerts' states, newest first
      parameters:
        - $ref: "#/components/parameters/file"
        - $ref: "#/components/parameters/group"
        - $ref: "#/components/parameters/rule"
        - $ref: "#/components/parameters/match"
        - $ref: "#/components/parameters/start"
        - $ref: "#/components/parameters/end"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/token"
      responses:
        "200":
          description: One page. It can be short or empty and still have a `nextToken`.
          content:
            application/json:
              schema:
                $ref: "#/components/schemas/Success"
                properties:
                  data:
                    type: object
                    required: [transitions]
                    properties:
                      transitions: {type: array, items: {$ref: "#/components/schemas/Transition"}}
                      nextToken: {type: string}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/objects:
    get:
      operationId: listObjects
      summary: The status of each thing alerted on, and with `start` its availability
      parameters:
        - $ref: "#/components/parameters/file"
        - $ref: "#/components/parameters/group"
        - $ref: "#/components/parameters/rule"
        - $ref: "#/components/parameters/match"
        - $ref: "#/components/parameters/start"
        - $ref: "#/components/parameters/end"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/token"
      responses:
        "200":
          description: The objects that have an alert, or have had one since `start` or in the last day.
          content:
            application/json:
              schema:
                $ref: "#/components/schemas/Success"
                properties:
                  data:
                    type: object
                    required: [objects]
                    properties:
                      objects: {type: array, items: {$ref: "#/components/schemas/Object"}}
                      start: {$ref: "#/components/schemas/Time"}
                      end: {$ref: "#/components/schemas/Time"}
                      shortened: {const: true, description: The range starts later than was asked.}
                      nextToken: {type: string}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/chart:
    get:
      operationId: chartRule
      summary: A rule's own queries over a range
      parameters:
        - {name: id, in: query, required: true, schema: {type: string}, description: The rule's `id`.}
        - {name: with_comparisons, in: query, schema: {type: boolean}, description: Adds `comparisons` for an alerting rule.}
        - $ref: "#/components/parameters/file"
        - $ref: "#/components/parameters/group"
        - $ref: "#/components/parameters/match"
        - $ref: "#/components/parameters/start"
        - $ref: "#/components/parameters/end"
      responses:
        "200":
          description: One entry for a plain rule, or one for each of its `queries`.
          content:
            application/json:
              schema:
                $ref: "#/components/schemas/Success"
                properties: {data: {$ref: "#/components/schemas/Chart"}}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/explain:
    get:
      operationId: explainRule
      summary: Why a rule is quiet, pending or firing
      parameters:
        - {name: id, in: query, required: true, schema: {type: string}, description: The rule's `id`.}
        - {name: time, in: query, schema: {type: string}, description: RFC 3339 or Unix seconds; the present by default.}
        - $ref: "#/components/parameters/file"
        - $ref: "#/components/parameters/group"
      responses:
        "200":
          description: Also when the querier fails, which is then a finding.
          content:
            application/json:
              schema:
                $ref: "#/components/schemas/Success"
                properties: {data: {$ref: "#/components/schemas/Explanation"}}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/status/buildinfo:
    get:
      operationId: buildInfo
      summary: The version, and whether rules and silences can be managed
      responses:
        "200":
          description: Prometheus's fields, of which only `version` is filled.
          content:
            application/json:
              schema:
                $ref: "#/components/schemas/Success"
                properties:
                  data:
                    type: object
                    required: [application, version]
                    properties:
                      application: {const: Nightbell}
                      version: {type: string}
                      revision: {type: string}
                      branch: {type: string}
                      buildUser: {type: string}
                      buildDate: {type: string}
                      goVersion: {type: string}
                      externalLabels: {$ref: "#/components/schemas/Labels"}
                      features: {type: object, properties: {ruler_config_api: {const: "true"}}}
                      alertmanager:
                        type: [object, "null"]
                        description: Null unless a browser can open one of the Alertmanagers.
                        required: [url, relabelled]
                        properties:
                          url: {type: string, description: "Without user, password or query."}
                          relabelled: {type: boolean, description: Alerts may have other labels there.}
                      silences:
                        type: object
                        description: Present with `api.manage_silences`.
                        properties: {externalLabels: {$ref: "#/components/schemas/Labels"}}
        default: {$ref: "#/components/responses/Error"}

  /api/v2/silences:
    description: Needs `api.manage_silences`.
    get:
      operationId: listSilences
      summary: Silences, until five days after their end
      parameters:
        - name: filter
          in: query
          schema: {type: array, items: {type: string}}
          description: A matcher that a silence must have, with the same operator and value.
      responses:
        "200":
          description: Active ones by their end, pending ones by their start, then expired ones, latest first.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Silence"}}
        "401": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/SilenceError"}
    post:
      operationId: setSilence
      summary: Make a silence, or change the one that `id` names
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [matchers, startsAt, endsAt, createdBy, comment]
              properties:
                id: {type: string}
                matchers: {type: array, minItems: 1, items: {$ref: "#/components/schemas/Matcher"}}
                startsAt: {type: string, format: date-time}
                endsAt: {type: string, format: date-time}
                createdBy: {type: string}
                comment: {type: string}
      responses:
        "200":
          description: It is stored. The id is a new one if the change ended the old silence.
          content:
            application/json:
              schema: {type: object, required: [silenceID], properties: {silenceID: {type: string, format: uuid}}}
        "401": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/SilenceError"}

  /api/v2/silence/{id}:
    description: Needs `api.manage_silences`.
    parameters:
      - {name: id, in: path, required: true, schema: {type: string}}
    get:
      operationId: getSilence
      summary: One silence
      responses:
        "200":
          description: The silence.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Silence"}
        "401": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/SilenceError"}
    delete:
      operationId: expireSilence
      summary: End a silence now
      responses:
        "200":
          description: It is over, or already was.
          content:
            text/plain:
              schema: {const: ""}
        "401": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/SilenceError"}

  /config/v1/rules:
    description: Needs `api.manage_rules`. Also at `/rules`.
    get:
      operationId: listNamespaces
      summary: Every namespace's groups, as written
      responses:
        "200": {$ref: "#/components/responses/Namespaces"}
        default: {$ref: "#/components/responses/Error"}

  /config/v1/rules/{namespace}:
    description: Needs `api.manage_rules`. Also below `/rules` and `/api/v1/rules`.
    parameters:
      - $ref: "#/components/parameters/namespace"
    get:
      operationId: getNamespace
      summary: One namespace's groups
      responses:
        "200": {$ref: "#/components/responses/Namespaces"}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: setGroup
      summary: Add a group, or replace the one of its name
      requestBody:
        required: true
        content:
          application/yaml:
            schema: {$ref: "#/components/schemas/WrittenGroup"}
      responses:
        "202": {$ref: "#/components/responses/Accepted"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: deleteNamespace
      summary: Delete the namespace's file
      responses:
        "202": {$ref: "#/components/responses/Accepted"}
        default: {$ref: "#/components/responses/Error"}

  /config/v1/rules/{namespace}/{group}:
    description: Needs `api.manage_rules`. Also below `/rules` and `/api/v1/rules`.
    parameters:
      - $ref: "#/components/parameters/namespace"
      - {name: group, in: path, required: true, schema: {type: string}}
    get:
      operationId: getGroup
      summary: One group, as written
      responses:
        "200":
          description: The group.
          content:
            application/yaml:
              schema: {$ref: "#/components/schemas/WrittenGroup"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: deleteGroup
      summary: Delete one group
      responses:
        "202": {$ref: "#/components/responses/Accepted"}
        default: {$ref: "#/components/responses/Error"}

  /api/v1/{endpoint}:
    description: Needs `api.proxy_queries`. Parameters and answers are the querier's.
    parameters:
      - name: endpoint
        in: path
        required: true
        schema: {enum: [query, query_range, query_exemplars, format_query, series, labels, metadata]}
    get:
      operationId: passThrough
      summary: One of the querier's read-only endpoints
      responses:
        default: {$ref: "#/components/responses/Passed"}
    post:
      operationId: passThroughForm
      summary: The same, with the parameters in a form
      requestBody:
        content:
          application/x-www-form-urlencoded:
            schema: {type: object}
      responses:
        default: {$ref: "#/components/responses/Passed"}

  /api/v1/label/{name}/values:
    description: Needs `api.proxy_queries`.
    get:
      operationId: labelValues
      summary: The querier's values of one label
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}}
      responses:
        default: {$ref: "#/components/responses/Passed"}

  /metrics:
    get:
      operationId: metrics
      summary: The metrics of `nightbell serve`
      responses:
        "200": {$ref: "#/components/responses/Text"}
        default: {$ref: "#/components/responses/Error"}

  /graph:
    get:
      operationId: followGeneratorUrl
      summary: Leads from an alert's `generatorURL` to its rule on the web page
      security: []
      parameters:
        - {name: g0.expr, in: query, schema: {type: string}, description: "The rule's expression, or its first query."}
      responses:
        "303":
          description: The web page, which looks for the rule.
          headers: {Location: {schema: {type: string, format: uri-reference}}}

  /-/healthy:
    get:
      operationId: healthy
      summary: Whether the process answers
      security: []
      responses:
        "200": {$ref: "#/components/responses/Text"}

  /-/ready:
    get:
      operationId: ready
      summary: Whether the process has started
      security: []
      responses:
        "200": {$ref: "#/components/responses/Text"}

  /chart.png:
    get:
      summary: The picture that a signed link in a message opens
      security: []
      parameters:
        - {name: token, in: query, required: true, schema: {type: string}}
      responses:
        "200":
          description: The chart, or a picture that says why there is none.
          content: {image/png: {}}
        default: {description: "The link is not valid or has expired, or no secret is set."}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    basic: {type: http, scheme: basic}

  parameters:
    file: {name: "file[]", in: query, schema: {type: array, items: {type: string}}}
    group: {name: "rule_group[]", in: query, schema: {type: array, items: {type: string}}}
    rule: {name: "rule_name[]", in: query, schema: {type: array, items: {type: string}}}
    match:
      name: "match[]"
      in: query
      schema: {type: array, items: {type: string}}
      description: PromQL selectors, of which one must match the labels of what is listed.
    start: {name: start, in: query, schema: {type: string}, description: RFC 3339 or Unix seconds; included.}
    end: {name: end, in: query, schema: {type: string}, description: RFC 3339 or Unix seconds; included.}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1}}
    token: {name: next_token, in: query, schema: {type: string}, description: The last page's `nextToken`.}
    namespace:
      name: namespace
      in: path
      required: true
      schema: {type: string, maxLength: 240}
      description: A file's path below the root, less `.yaml`. Write `/` as `%2F`.

  responses:
    Error:
      description: The request failed.
      content:
        application/json:
          schema:
            type: object
            required: [status, errorType, error]
            properties:
              status: {const: error}
              errorType: {enum: [bad_data, unauthorized, forbidden, not_found, execution, internal, unavailable]}
              error: {type: string, minLength: 1}
    SilenceError:
      description: The request failed. The reason is a JSON string, as Alertmanager gives it.
      content:
        application/json:
          schema: {type: string, minLength: 1}
    Accepted:
      description: The file is written. Its rules run once it has been picked up.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Success"}
    Namespaces:
      description: Groups by namespace. A namespace with no group is left out.
      content:
        application/yaml:
          schema:
            type: object
            additionalProperties: {type: array, items: {$ref: "#/components/schemas/WrittenGroup"}}
    Passed:
      description: The querier's status and body, or an error of Nightbell's own.
      content:
        application/json:
          schema: {type: object, required: [status], additionalProperties: true}
    Text:
      description: Plain text.
      content:
        text/plain:
          schema: {type: string}

  schemas:
    Success:
      type: object
      required: [status]
      properties: {status: {const: success}}
    Time:
      type: string
      format: date-time
      pattern: '^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{3})?Z$'
    Seconds: {type: number, minimum: 0}
    Value:
      type: string
      pattern: '^(-?\d(\.\d+)?e[+-]\d{2,3}|NaN|[+-]Inf)$'
    Labels: {type: object, additionalProperties: {type: string}}
    State: {enum: [inactive, pending, firing]}
    Status: {enum: [ok, minor, warning, major, critical]}
    Reason: {enum: [no_data, error, missing_series, held, rule_deleted, paused, recovering, lookup_failed]}

    Rules:
      type: object
      required: [groups]
      properties:
        groups: {type: array, items: {$ref: "#/components/schemas/Group"}}
        groupNextToken: {type: string}
        rejectedFiles:
          type: array
          items:
            type: object
            required: [file, since, problems]
            properties:
              file: {type: string}
              since: {$ref: "#/components/schemas/Time"}
              problems: {type: array, items: {type: string}}
        brokenGroups: {$ref: "#/components/schemas/BrokenGroups"}
    BrokenGroups:
      type: array
      items:
        type: object
        required: [file, name, error]
        properties: {file: {type: string}, name: {type: string}, error: {type: string}}
    Group:
      type: object
      required: [name, file, interval, limit, evaluationTime, lastEvaluation, lateness, rules]
      properties:
        name: {type: string}
        file: {type: string, description: "The file's path or URL, or its namespace where it is managed."}
        interval: {$ref: "#/components/schemas/Seconds"}
        limit: {type: integer}
        evaluationTime: {$ref: "#/components/schemas/Seconds"}
        lastEvaluation: {$ref: "#/components/schemas/Time", description: The year 1 for never.}
        lateness: {type: number, description: Seconds from `lastEvaluation` until that evaluation began.}
        rules:
          type: array
          items:
            oneOf:
              - $ref: "#/components/schemas/AlertingRule"
              - $ref: "#/components/schemas/RecordingRule"
    Rule:
      type: object
      required: [type, id, name, query, labels, health, evaluationTime, lastEvaluation]
      properties:
        id: {type: string}
        name: {type: string}
        query: {type: string, description: The expression or condition as written.}
        labels: {$ref: "#/components/schemas/Labels"}
        health: {enum: [ok, err, unknown]}
        lastError: {type: string, minLength: 1}
        evaluationTime: {$ref: "#/components/schemas/Seconds"}
        lastEvaluation: {$ref: "#/components/schemas/Time"}
        reason: {$ref: "#/components/schemas/Reason"}
        paused: {const: true}
        recoveringUntil: {$ref: "#/components/schemas/Time", description: Until then an absent series ends no alert.}
    RecordingRule:
      $ref: "#/components/schemas/Rule"
      properties: {type: {const: recording}}
    AlertingRule:
      $ref: "#/components/schemas/Rule"
      required: [state, duration, keepFiringFor, annotations, alertCounts, alerts]
      properties:
        type: {const: alerting}
        state: {$ref: "#/components/schemas/State"}
        duration: {$ref: "#/components/schemas/Seconds"}
        keepFiringFor: {$ref: "#/components/schemas/Seconds"}
        keepFiringWhile: {type: string}
        namedQueries:
          type: array
          items:
            type: object
            required: [name, expr]
            properties: {name: {type: string}, expr: {type: string}, datasource: {type: string}}
        annotations: {$ref: "#/components/schemas/Labels"}
        suppressed: {const: true, description: "It has firing alerts, and all of them are suppressed."}
        suppressedUntil: {$ref: "#/components/schemas/Time"}
        endedUndelivered:
          type: integer
          minimum: 1
          description: How many of its alerts have ended with news that a destination refuses or is failing to take.
        alertCounts:
          type: object
          required: [firing, pending]
          properties: {firing: {type: integer}, pending: {type: integer}}
        alerts:
          type: [array, "null"]
          description: Null with `exclude_alerts`.
          items: {$ref: "#/components/schemas/Alert"}
    Alert:
      type: object
      required: [labels, annotations, state, activeAt, value, deliveries]
      properties:
        labels: {$ref: "#/components/schemas/Labels"}
        annotations: {$ref: "#/components/schemas/Labels"}
        state: {enum: [pending, firing]}
        activeAt: {$ref: "#/components/schemas/Time"}
        firedAt: {$ref: "#/components/schemas/Time"}
        keepFiringSince: {$ref: "#/components/schemas/Time"}
        value: {$ref: "#/components/schemas/Value"}
        reason: {$ref: "#/components/schemas/Reason"}
        suppressed: {const: true, description: Every channel of its rule has taken its page.}
        suppressedUntil: {$ref: "#/components/schemas/Time"}
        deliveries:
          type: array
          description: Empty while the alert is pending.
          items: {$ref: "#/components/schemas/Delivery"}
        file: {type: string}
        group: {type: string}
        rule: {type: string}
        severity: {$ref: "#/components/schemas/Status"}
    Delivery:
      type: object
      required: [to, state]
      properties:
        to: {type: string, description: "`alertmanager`, or a channel's name."}
        state: {enum: [delivered, waiting, refused, silenced]}
        at: {$ref: "#/components/schemas/Time", description: "Since when it is owed news, or else when it last took some."}
        error: {type: string}
        reason: {enum: [silence, time_interval, higher_severity], description: What keeps a silenced one back.}
        until: {$ref: "#/components/schemas/Time", description: When its silence is due to end.}
    Explanation:
      type: object
      required: [rule, group, file, at, verdict, summary, findings, parts, alerts, unknown]
      properties:
        rule: {type: string}
        group: {type: string}
        file: {type: string}
        at: {type: string, format: date-time}
        verdict: {enum: [firing, pending, quiet, recording, paused, unknown]}
        summary: {type: string}
        findings:
          type: array
          description: Weightiest first.
          items:
            type: object
            required: [kind, text]
            properties:
              kind:
                enum: [paused, overdue, failing, input, not_loaded, limit, undelivered, silenced, held, unknown_metric,
                       unknown_label, matcher, vanished, join, excluded, empty, threshold, too_short, holds, earlier]
              text: {type: string}
        parts: {type: array, items: {$ref: "#/components/schemas/ExplainedPart"}}
        alerts:
          type: array
          maxItems: 10
          items:
            type: object
            required: [labels, state, notes]
            properties:
              labels: {type: object, additionalProperties: {type: string}}
              state: {enum: [pending, firing]}
              since: {type: string, format: date-time}
              notes: {type: array, items: {type: string}}
        unknown: {type: array, items: {type: string}, description: What cannot be known.}

    ExplainedPart:
      type: object
      required: [expr, values, parts]
      properties:
        expr: {type: string}
        name: {type: string, description: "`$NAME` for one of `queries`, or `keep_firing_while`."}
        series: {type: integer, description: Absent with an `error`.}
        error: {type: string}
        values:
          type: array
          items:
            type: object
            required: [labels, value]
            properties:
              labels: {type: object, additionalProperties: {type: string}}
              value: {type: string}
              threshold: {type: string}
              passes: {type: boolean}
        parts: {type: array, items: {$ref: "#/components/schemas/ExplainedPart"}}

    Transition:
      type: object
      required: [at, file, group, rule, labels, from, to, value]
      properties:
        at: {$ref: "#/components/schemas/Time"}
        file: {type: string}
        group: {type: string}
        rule: {type: string}
        labels: {$ref: "#/components/schemas/Labels"}
        from: {$ref: "#/components/schemas/State"}
        to: {$ref: "#/components/schemas/State"}
        value: {$ref: "#/components/schemas/Value"}
        recovered: {const: true, description: "`value` is the one that ended the alert, not its last while active."}
        reason: {$ref: "#/components/schemas/Reason"}
    Object:
      type: object
      required: [labels, status, rules]
      properties:
        labels: {$ref: "#/components/schemas/Labels"}
        status: {$ref: "#/components/schemas/Status", description: "Now, whatever the range."}
        rules:
          type: object
          description: Each rule's highest firing severity now.
          additionalProperties: {$ref: "#/components/schemas/Status"}
        statusAtStart: {$ref: "#/components/schemas/Status"}
        changes:
          type: array
          description: Oldest first.
          items:
            type: object
            required: [at, from, to]
            properties:
              at: {$ref: "#/components/schemas/Time"}
              from: {$ref: "#/components/schemas/Status"}
              to: {$ref: "#/components/schemas/Status"}
        shares:
          type: object
          description: They add up to 1, with `unknown` if there is any.
          required: [ok, minor, warning, major, critical]
          additionalProperties: {type: number, minimum: 0, maximum: 1}
        unknown:
          type: array
          description: When nothing fired and no rule is known to have been evaluated. Oldest first.
          items:
            type: object
            required: [start, end]
            properties:
              start: {$ref: "#/components/schemas/Time"}
              end: {$ref: "#/components/schemas/Time"}
    Chart:
      type: object
      required: [start, end, step, queries]
      properties:
        start: {$ref: "#/components/schemas/Time"}
        end: {$ref: "#/components/schemas/Time"}
        step: {$ref: "#/components/schemas/Seconds"}
        queries:
          type: array
          items:
            type: object
            required: [expr, seriesCount, series]
            properties:
              name: {type: string}
              expr: {type: string}
              seriesCount: {type: integer, description: How many series the query gave.}
              series: {$ref: "#/components/schemas/ChartSeries"}
        comparisons:
          type: array
          items:
            type: object
            required: [expr, step, seriesCount, series, thresholds]
            properties:
              expr: {type: string, description: "What is compared, or the queries that a condition works it out from."}
              step: {$ref: "#/components/schemas/Seconds"}
              seriesCount: {type: integer}
              series: {$ref: "#/components/schemas/ChartSeries"}
              thresholds:
                type: array
                items:
                  type: object
                  description: A `value` for every series, or `values` for the one with this `metric`.
                  required: [operator]
                  properties:
                    operator: {enum: [">", ">=", "<", "<=", "==", "!="]}
                    value: {type: string}
                    metric: {$ref: "#/components/schemas/Labels"}
                    values: {$ref: "#/components/schemas/Points"}
    ChartSeries:
      type: array
      maxItems: 20
      items:
        type: object
        required: [metric, values]
        properties:
          metric: {$ref: "#/components/schemas/Labels"}
          values: {$ref: "#/components/schemas/Points"}
    Points:
      type: array
      items: {type: array, prefixItems: [{type: number}, {type: string}]}
    Matcher:
      type: object
      required: [name, value]
      properties:
        name: {type: string, minLength: 1}
        value: {type: string}
        isRegex: {type: boolean, default: false}
        isEqual: {type: boolean, default: true}
    Silence:
      type: object
      required: [id, matchers, startsAt, endsAt, updatedAt, createdBy, comment, status]
      properties:
        id: {type: string, format: uuid}
        matchers: {type: array, items: {$ref: "#/components/schemas/Matcher"}}
        startsAt: {type: string, format: date-time}
        endsAt: {type: string, format: date-time}
        updatedAt: {type: string, format: date-time}
        createdBy: {type: string}
        comment: {type: string}
        status: {type: object, required: [state], properties: {state: {enum: [active, pending, expired]}}}
    WrittenGroup:
      type: object
      description: One entry of a rule file's `groups`.
      required: [name]
      properties: {name: {type: string}, rules: {type: [array, "null"]}}
      additionalProperties: true
