//! Makes templates from a seed: most of them sensible, some mistyped, some not templates at all.

use fastrand::Rng;

use crate::alert::DISKS;

/// Each entry is a name and its expansions. In an expansion `<name>` stands for one expansion of that entry, and a
/// leading `!` marks what only a current Prometheus has, or where an old one differs.
///
/// `externalURL` and `pathPrefix` are left out because they fail under `promtool`.
#[rustfmt::skip]
const GRAMMAR: &[(&str, &[&str])] = &[
    ("template", &["<node>", "<node>", "<node><node>", "{{ $x := <any> }}<node>{{ $x }}", "{{ <printf> }}", "{{ <printf> }}",
        "{{ <regex use> }}", "{{ <regex use> }}", "{{ <time use> }}", "{{ <string> }}", "!{{ <misuse> }}", "!<soup>",
        "{{ <digits> }}", "{{ define `t` }}{{ . }}{{ $ }}<node>{{ end }}{{ template `t` <any> }}{{ template `t` }}"]),
    ("node", &["{{ <any> }}", "<text>", " {{- <any> -}} \n", "{{<any>}}\n", "{{/* a }} b */}}", " {{- /* c */ -}} ", "{{ . }}",
        "{{ if <any> }}<node>{{ else }}<node>{{ end }}", "{{ if <bool> }}a{{ else if <bool> }}<node>{{ end }}",
        "{{ with <any> }}{{ . }}<node>{{ end }}", "!{{ with $y := <any> }}{{ $y }}{{ else with <any> }}{{ . }}{{ $y }}{{ end }}",
        "{{ range $k, $v := <collection> }}{{ $k }}={{ $v }}<jump>,{{ else }}<node>{{ end }}",
        "{{ range <collection> }}<node><jump>{{ end }}", "!{{ range $i := <small> }}{{ $i }}<jump>{{ end }}",
        "!{{ range 2 }}{{ range 0 }}{{ else }}<jump>a{{ end }}b{{ end }}", "{{ $value = <float> }}{{ $value }}",
        "!{{ $k := 0 }}{{ $v := 0 }}{{ range $k, $v = <collection> }}{{ end }}{{ $k }}{{ $v }}",
        "{{ $z := 1 }}{{ if <bool> }}{{ $z := 2 }}{{ $z = 3 }}{{ else }}{{ $z = 4 }}{{ end }}{{ $z }}",
        "{{ block `b` <any> }}[{{ . }}]{{ end }}", "{{ template `u` }}", "{{ <string> | <rewriter> }}",
        "{{ $q := <vector> }}{{ $_ := slice $q 1 | sortByLabel `pool` }}{{ range $q }}{{ .Value }} {{ end }}"]),
    ("jump", &["", "", "{{ if <bool> }}{{ break }}{{ end }}", "{{ if <bool> }}{{ continue }}{{ end }}"]),
    ("text", &["a", " b ", "\n", "é}}", "{ ", "\t\r\n"]),
    ("any", &["<string>", "<string>", "<float>", "<int>", "<bool>", "<map>", "<sample>", "<time>", "<duration>", "<rare>"]),
    ("rare", &["1i", "1.5-2e7i", "0i", "(args 1).arg1", "(args nil)", "(safeHtml <string>)", "(or <any> <any>)", "$",
        "(and <any> <any> <any>)", "<time>.Month", "<time>.Weekday", "<time>.MarshalJSON", "(index (args <any>) `arg0`)"]),
    ("string", &["<literal>", "<literal>", "$labels.host", "$labels.note", "$.Labels.town", "$labels.size", "$labels.none",
        "$externalLabels.region", "$externalURL", "(<rewriter> <string>)", "(<humanizer> <number>)",
        "(<humanizer> <number>)", "(slice <string> <small>)", "(slice $labels.note <small> 13)", "(index $labels <key>)",
        "(print <any> <any> <any>)", "(println <any> <any>)", "(html <any> <any>)", "(label <key> <sample>)", "(<printf>)",
        "(stripPort \"<address>\")", "(stripDomain \"<address>\")", "!(title \"<letters><letters><letters>\")"]),
    ("literal", &["\"<letters>\"", "\"<letters><letters>\"", "`a\\n\r\"`", "\"\""]),
    ("letters", &["a", "Bc", " ", ".", ":", "'", "_", "-", "7", "ß", "ǆ", "İ", "ﬁ", "ᾳ", "ŉ", "ω", "ა", "東", "🔔", "’", "\\u0301", "\\xff",
        "\\xe6\\x9d", "\\t", "\\000", "\\x7f", "\\u00a0", "\\u2028", "\\ufeff", "\\U000e0001", "\\\\", "\\\"", "`", "=&", "+%/~"]),
    ("address", &["<host>", "<host>:<port>", "[<host>]:<port>", "[<host>]"]),
    ("host", &["a.b.c", "a", "", "10.1.2.3", "10.1.2.03", "::1", "fe80::1%eth0.1", "::ffff:1.2.3.4", "a]", ".a"]),
    ("port", &["80", "", "http", "1:2"]),
    ("key", &["`job`", "`device`", "`pool`", "`none`"]),
    ("rewriter", &["toUpper", "toLower", "!title", "html", "js", "urlquery", "graphLink", "tableLink", "stripPort", "stripDomain"]),
    ("humanizer", &["humanize", "humanize1024", "humanizeDuration", "humanizePercentage", "humanizeTimestamp"]),
    ("number", &["<float>", "<float>", "<float>", "<int>", "$labels.size", "\"<digits>\"", "!<duration>", "`Inf`", "`nan`", "`-nan`"]),
    ("float", &["$value", "$.Value", "<random>", "<random>", "<random>", "(value <sample>)", "(parseDuration `<span><span>`)",
        "<duration>.Hours", "<duration>.Seconds", "0.0", "-0.0"]),
    ("span", &["", "", "1d", "2h", "90m", "5s", "7ms", "1w", "0", "1.5h", "3x", "300y"]),
    ("digits", &["<digit>", "<digit><digit>", "<digit><digit><digit>", "<digit><digit><digit><digit>"]),
    ("digit", &["0", "1", "9", "17", "0x", "0b", "0o", "_", ".", "e", "e-3", "p2", "f", "-", "+", "i", "9223372036854775808"]),
    ("int", &["<small>", "<small>", "-42", "65", "1234567", "'é'", "'\\n'", "0x1F514", "0xD800", "-9223372036854775808",
        "(len <string>)", "(len <collection>)", "(index $labels.town <small>)", "<time>.Unix", "<time>.YearDay"]),
    ("small", &["0", "1", "2", "3", "5", "-1"]),
    ("bool", &["true", "false", "(not <any>)", "(<comparison> <float> <float>)", "(<comparison> <int> <int>)",
        "(<comparison> <string> <string>)", "(eq <small> <small> <small>)", "!(<comparison> <any> <any>)"]),
    ("comparison", &["eq", "ne", "lt", "le", "gt", "ge"]),
    ("collection", &["<map>", "<vector>"]),
    ("map", &["$labels", "$externalLabels", "<sample>.Labels", "(args <string> <float> <int>)", "(args 0 1 2 3 4 5 6 7 8 9 10)"]),
    ("vector", &["(query `<disks>`)", "(query `<disks>`)", "(query `absent_metric`)", "(sortByLabel <key> <vector>)",
        "(slice <vector> <small> <small>)"]),
    ("sample", &["(query `<disks>` | first)", "(first <vector>)", "(index <vector> <small>)"]),
    ("disks", &[DISKS]),
    ("time", &["(toTime <moment>)", "(toTime <moment>)", "(toTime <moment>).UTC", "(<time>.Add <step>)", "(<time>.Round <step>)",
        "(<time>.Truncate <step>)", "(<time>.AddDate <shift> <shift> <shift>)"]),
    ("moment", &["0", "1706745599.987", "951782400", "-86399.5", "1735732800.12", "<random>"]),
    ("shift", &["<small>", "<small>", "13", "-400", "9000"]),
    ("step", &["0", "7", "1e9", "-60e9", "3600000000000", "604800e9", "<duration>"]),
    ("duration", &["(<time>.Sub <time>)", "((toTime <random>).Sub (toTime 0))", "(<duration>.Round <step>)",
        "(((toTime 0).Add <int>).Sub (toTime 0))", "(<duration>.Truncate <step>)"]),
    ("time use", &["<time>.Format `<layout><layout><layout><layout>`", "<time>.Format `<layout><layout>`", "<time>.<getter>",
        "<duration>.<measure>", "<time>.<relation> <time>", "<time>.Local.Hour", "(<time>.In <time>.Location).String"]),
    ("getter", &["Year", "Month", "Month.String", "Day", "Weekday", "Hour", "Minute", "Second", "Nanosecond", "UnixMilli", "UnixMicro",
        "UnixNano", "IsZero", "IsDST", "GoString", "Location", "MarshalText", "Date", "Clock", "ISOWeek", "Zone", "ZoneBounds", "wall"]),
    ("measure", &["Minutes", "Milliseconds", "Microseconds", "Nanoseconds", "Abs", "String"]),
    ("relation", &["After", "Before", "Equal", "!Compare"]),
    ("layout", &["2006", "06", "Jan", "January", "Mon", "Monday", "MST", "0", "1", "2", "3", "4", "5", "01", "02", "002", "15", "_", "__",
        "PM", "pm", "Z07", "-07", ":00", "00", ".000", ",999", ".9", ".000000000", " ", "-", "T", "x"]),
    ("printf", &["printf `<verb>` <any>", "printf `%<flags><width><precision><float verb>` <float>",
        "printf `%<flags><width><precision><letter>` <int>", "printf `<verb>|<verb>` <any> <any>", "<any> | printf `<verb>`",
        "printf `%<index><star><index><letter><verb>` <small> <any> <small>", "printf `<verb><dangling>` <any>", "printf `<verb>` nil"]),
    ("verb", &["%<flags><width><precision><letter>", "%<letter>", "%<flags>v"]),
    ("flags", &["", "", "+", "-", "#", " ", "0", "+0", "#0", "# ", "+#", "!-0", "!0-"]),
    ("width", &["", "", "1", "8", "25"]),
    ("precision", &["", "", ".", ".0", ".1", ".2", ".4", ".12", ".17", ".30"]),
    ("float verb", &["f", "f", "F", "e", "E", "g", "g", "G", "v", "x", "X", "b"]),
    ("letter", &["v", "v", "s", "s", "d", "d", "q", "x", "X", "t", "T", "c", "U", "o", "O", "b", "f", "e", "g", "p", "!w", "z", "é", "%"]),
    ("index", &["", "", "[1]", "[2]", "[3]", "[0]", "[9]", "[x]", "[]", "["]),
    ("star", &["", "*", ".*", "*.*", "3", ".2", ".[1]*"]),
    ("dangling", &["%", "%.", "%5", "%-", "%[1]", "%5.", "%99999999999d"]),
    ("regex use", &["match `<regex>` <subject>", "reReplaceAll `<regex>` `<replacement><replacement>` <subject>",
        "reReplaceAll `<regex>` `[$0]` <subject>", "!match (print `<regex>` `<regex oddity>`) <subject>"]),
    ("subject", &["$labels.host", "$labels.note", "\"ab\\nAB_k-K ſ\\v٣\"", "`aab{2}[a]&~^\\`", "``"]),
    ("regex", &["<piece>", "<piece><piece>", "<piece><piece><piece>", "<piece>|<regex>", "(?<mode>)<regex>", "!<regex oddity><regex>"]),
    ("piece", &["<atom>", "<atom>", "<atom><repeat>"]),
    ("atom", &["a", "b", "k", "é", ".", "-", " ", "^", "$", "\\.", "<set>", "\\b", "\\B", "\\A", "\\z", "\\Qb{\\E", "\\x61", "\\141", "\\n",
        "(<regex>)", "(?:<piece>)", "(?P<n><piece>)", "(?P<1x><piece>)", "!(?<m><piece>)", "(?<mode>:<piece>)",
        "[<member><member>]", "[^<member>]", "&", "~", "\\<", "#"]),
    ("set", &["\\d", "\\D", "\\w", "\\W", "\\s", "\\S", "\\pL", "\\PL", "\\p{Lu}", "\\p{^Han}", "\\p{Latin}", "\\p{Any}"]),
    ("member", &["a", "a-f", "K", "]", "[", "-", "^", "&&", "~~", "\\]", "<set>", "[:alpha:]", "[:^digit:]", "\\x{d000}-\\x{d900}", "é-東"]),
    ("repeat", &["*", "+", "?", "*?", "+?", "??", "{2}", "{0}", "{1,}", "{0,2}?", "{,2}", "{01}"]),
    ("mode", &["i", "s", "m", "U", "-i", "is-m"]),
    ("regex oddity", &["(", ")", "[", "*", "**", "{2}{3}", "{1001}", "{3,2}", "(a{40}){40}", "\\", "\\1", "\\8", "\\Z", "\\C", "\\e", "\\xg",
        "\\x{110000}", "\\x{}", "(?=a)", "(?<!a)", "(?P=n)", "(?P<>a)", "(?P<a", "(?x)", "(?i-)", "(?)", "(?", "[b-a]", "[[:no:]]", "[a-\\d]",
        "\\p{No such}", "\\p{greek}", "\\p{Grek}", "\\p{Letter}", "\\p{ASCII}", "\\p", "\\p{", "a*(?i)+", "\\Q", "[\\b]", "{", "\\é"]),
    ("replacement", &["", "x", "$1", "${1}", "$2", "$1x", "$n", "${m}", "$$", "$", "${", "${1", "$01", "$é", "\\1"]),
    ("misuse", &["<function>", "<function> <loose>", "<function> <loose> <loose>", "<function> <loose> <loose> <loose>",
        "<loose> | <function>", "<loose> | <function> <loose>", "<loose> <loose>", "(<any>).<name>", "(<any>).<name> <loose>",
        "(<any>).<name>.<name>", ".<name>.<name>", "range <unrangeable> }}{{ end", "<function>.<name>", "1 | (<any>)", "<time>.<name> <loose>"]),
    ("unrangeable", &["<string>", "<float>", "<bool>", "<sample>", "<time>", "$a, $b := <small>", "(args).arg0"]),
    ("loose", &["<any>", "<any>", "<small>", "<literal>", "nil", "<vector>", "1.5", "."]),
    ("name", &["Labels", "Value", "ExternalURL", "arg0", "arg9", "job", "Format", "Add", "Sub", "In", "String"]),
    ("function", &["<rewriter>", "<humanizer>", "<comparison>", "and", "or", "not", "len", "index", "index", "slice", "slice", "call",
        "printf", "first", "label", "value", "strvalue", "sortByLabel", "toTime", "safeHtml", "parseDuration"]),
    ("soup", &["{{<tokens>}}", "{{<tokens>}}a{{end}}", "{{if 1}}{{<tokens>}}{{end}}", "{{range 1}} {{<tokens>}} {{end}}",
        "{{with 0}}{{$u := 1}}{{else<tokens>}}b{{end}}"]),
    ("tokens", &["<token>", "<token><token>", "<token><token><token>", "<token> <token>", "<token> <token> <tokens>"]),
    ("token", &[" ", "\n", "- ", " -", "-", "(", ")", "|", ",", ":=", "=", ".", "$", "$u", "$value", ".Value", "1", "`t`", "\"", "'a'", "'ab'",
        "if", "else", "end", "range", "with", "define", "block", "template", "break", "nil", "print", "not", "/**/", "}}", "{{", "}"]),
];

pub(crate) struct Generator {
    rng: Rng,
    current: bool,
}

impl Generator {
    pub(crate) fn new(seed: u64, current: bool) -> Self {
        Self { rng: Rng::with_seed(seed), current }
    }

    pub(crate) fn template(&mut self) -> String {
        let mut source = String::new();
        self.expand("<template>", 0, &mut source);
        source
    }

    /// Round numbers, ties, everyday sizes and the extremes.
    pub(crate) fn float(&mut self) -> f64 {
        let magnitude = match self.rng.u8(..8) {
            0 => f64::from_bits(self.rng.u64(..f64::INFINITY.to_bits())),
            1 => f64::from(self.rng.u32(..20_000)) / 16.0,
            2 => format!("{}e{}", self.rng.choice([1, 5, 9995, 99_995, 1024]).unwrap(), self.rng.i32(-9..22))
                .parse()
                .unwrap(),
            3 => f64::from(self.rng.u32(..200_000)),
            _ => self.rng.f64() * 10_f64.powi(self.rng.i32(-6..12)),
        };
        if self.rng.u8(..5) == 0 { -magnitude } else { magnitude }
    }

    fn expand(&mut self, pattern: &str, depth: usize, out: &mut String) {
        let mut parts = pattern.split('<');
        out.extend(parts.next());
        for part in parts {
            let (name, after) = part.split_once('>').unwrap_or(("", part));
            match GRAMMAR.iter().find(|(known, _)| *known == name && !out.ends_with("(?P")) {
                Some((_, choices)) => {
                    // Far down, only the first few are used, which soon end.
                    let choices = choices.iter().take(if depth > 6 { 2 } else { usize::MAX });
                    let usable: Vec<_> = choices.filter(|choice| self.current || !choice.starts_with('!')).collect();
                    let choice = self.rng.choice(usable).unwrap();
                    self.expand(choice.trim_start_matches('!'), depth + 1, out);
                    out.push_str(after);
                }
                None if name == "random" => out.push_str(&format!("{:?}{after}", self.float())),
                None => out.extend(["<", part]),
            }
        }
    }
}
