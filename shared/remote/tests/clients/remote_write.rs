//! Remote write, and what happens to samples beside a refused one.

use nightbell_remote::{OutgoingSample, Querier, Receipt, Receiver, RemoteWriter};
use nightbell_series::{Bucket, Duration, Histograms, Labels, STALE_MARKER, Sample};
use prost::Message;

use crate::fake::{Fake, Seen, reply};
use crate::fixtures::{assert_mentions, endpoint, labels, no_aws, now, numbered, querier, write, writer};
use crate::servers::Server;

#[derive(Message)]
struct WriteRequest {
    #[prost(message, repeated, tag = "1")]
    timeseries: Vec<TimeSeries>,
}

#[derive(Message)]
pub(crate) struct TimeSeries {
    #[prost(message, repeated, tag = "1")]
    pub(crate) labels: Vec<Label>,
    #[prost(message, repeated, tag = "4")]
    pub(crate) histograms: Vec<Histogram>,
}

#[derive(Message)]
pub(crate) struct Label {
    #[prost(string, tag = "1")]
    pub(crate) name: String,
    #[prost(string, tag = "2")]
    pub(crate) value: String,
}

#[derive(Message)]
pub(crate) struct Histogram {
    #[prost(uint64, optional, tag = "1")]
    pub(crate) count: Option<u64>,
    #[prost(uint64, optional, tag = "6")]
    pub(crate) zero_count: Option<u64>,
    #[prost(int64, tag = "15")]
    pub(crate) timestamp: i64,
}

/// Writes what the client cannot.
pub(crate) async fn post_raw(url: &str, series: TimeSeries) {
    let body = snap::raw::Encoder::new().compress_vec(&WriteRequest { timeseries: vec![series] }.encode_to_vec());
    let request = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap().post(url);
    request.body(body.unwrap()).send().await.unwrap().error_for_status().unwrap();
}

fn decode(seen: &Seen) -> Vec<TimeSeries> {
    WriteRequest::decode(&*snap::raw::Decoder::new().decompress_vec(&seen.body).unwrap()).unwrap().timeseries
}

#[tokio::test]
async fn labels_are_merged_and_a_stale_marker_ends_the_series() {
    let prometheus = Server::prometheus().await;
    let extra = labels("cluster=prod,team=extra,empty=");
    let writer = RemoteWriter::new(&endpoint(&prometheus.write_url(), ""), extra, &no_aws()).unwrap();
    let (querier, at) = (querier(&prometheus.url, ""), now());
    let own = labels(&format!("Zone=a,alertstate=own,long={},team=db", "x".repeat(20_000)));
    let overrides = [("__name__", "ALERTS"), ("alertstate", "firing")];
    let sample = OutgoingSample { labels: &own, overrides: &overrides, value: -2.5 };

    assert_eq!(writer.write(at, &[sample]).await, Receipt::default());
    let expected = own.with(overrides.into_iter().chain([("cluster", "prod")]));
    assert_eq!(querier.instant("ALERTS", at).await.unwrap(), [Sample::new(expected, -2.5)]);

    let later = at + Duration::from_secs(1);
    assert_eq!(writer.write(later, &[OutgoingSample { value: STALE_MARKER, ..sample }]).await, Receipt::default());
    assert_eq!(querier.instant("ALERTS", later).await.unwrap(), []);
}

#[tokio::test]
async fn prometheus_keeps_the_samples_beside_those_that_it_refuses() {
    let prometheus = Server::prometheus().await;
    let (writer, at, series) = (writer(&prometheus.write_url()), now(), numbered("__name__=m", 4500));
    let ahead = [7, 1999, 4321];
    write(&writer, at + Duration::from_secs(1), &ahead.map(|id| series[id].clone()), 1.0).await;

    let receipt = write(&writer, at, &series, 1.0).await;
    assert_eq!((receipt.failed, receipt.refused), (vec![], ahead.to_vec()));
    assert_mentions(&receipt.error.unwrap(), "out of order");
    assert_eq!(querier(&prometheus.url, "").instant("count(m)", at).await.unwrap()[0].value, 4497.0);
}

#[tokio::test]
async fn requests_stay_under_a_megabyte_even_if_nothing_compresses() {
    let fake = Fake::always(204, "").await;
    let noise = |_| Labels::from_pairs([("noise", (0..3000).map(|_| fastrand::alphanumeric()).collect::<String>())]);
    let series: Vec<Labels> = (0..1000).map(noise).collect();
    assert_eq!(write(&writer(&fake.url), now(), &series, 1.0).await, Receipt::default());

    let seen = fake.take();
    assert!(seen.iter().all(|request| request.body.len() < 1_000_000));
    assert_eq!(seen.iter().map(|request| decode(request).len()).sum::<usize>(), 1000);
    let headers = ["content-type", "content-encoding", "x-prometheus-remote-write-version"];
    assert_eq!(headers.map(|name| seen[0].header(name)), ["application/x-protobuf", "snappy", "0.1.0"]);
}

#[tokio::test]
async fn a_conflict_is_narrowed_down_like_a_bad_request() {
    let conflicts = |series: &TimeSeries| series.labels.iter().any(|label| label.value == "13");
    let fake = Fake::start(move |seen| reply(if decode(seen).iter().any(conflicts) { 409 } else { 200 }, "")).await;
    let receipt = write(&writer(&fake.url), now(), &numbered("__name__=m", 50), 1.0).await;
    assert_eq!((receipt.failed, receipt.refused), (vec![], vec![13]));
}

#[tokio::test]
async fn refusing_everything_costs_a_bounded_number_of_requests() {
    let fake = Fake::always(400, "too old").await;
    let receipt = write(&writer(&fake.url), now(), &numbered("__name__=m", 12_000), 1.0).await;
    assert_eq!((receipt.failed.len(), receipt.refused.len()), (0, 12_000));
    assert!(fake.take().len() <= 6 + 512);
}

#[tokio::test]
async fn trouble_that_is_not_the_samples_fault_leaves_them_failed() {
    let series = numbered("__name__=m", 3);
    for (status, body) in [
        (401, ""),
        (403, ""),
        (404, ""),
        (429, ""),
        (500, ""),
        (200, "<!doctype html>"),
        (400, "Client sent an HTTP request to an HTTPS server."),
    ] {
        let fake = Fake::always(status, body).await;
        let receipt = write(&writer(&fake.url), now(), &series, 1.0).await;
        assert_eq!((receipt.failed, receipt.refused), (vec![0, 1, 2], vec![]), "{status}");
        assert_mentions(&receipt.error.unwrap(), &fake.url);
    }
}

#[tokio::test]
async fn a_native_histogram_reads_back_as_it_was_written_and_then_ends() {
    let prometheus = Server::prometheus().await;
    let (querier, writer, at) = (querier(&prometheus.url, ""), writer(&prometheus.write_url()), now());
    let bucket = |lower: f64, upper, count| Bucket { lower, upper, includes_lower: lower < 0.0, count };
    let buckets =
        vec![bucket(-4.0, -2.0, 1.0), bucket(-0.25, 0.25, 2.5), bucket(1.0, 2.0, 3.0), bucket(8.0, 16.0, 4.0)];
    let (histogram, float) = (labels("__name__=m,kind=histogram"), labels("__name__=m,kind=float"));
    let shown = nightbell_series::Histogram { count: 10.5, sum: 40.0, buckets, is_gauge: false };
    let histograms = Histograms::from([(histogram.clone(), shown)]);
    let samples = |value| [&float, &histogram].map(|labels| OutgoingSample { labels, overrides: &[], value });

    let earlier = at - Duration::MINUTE;
    assert_eq!(writer.write_histograms(earlier, &samples(1.0), &histograms).await, Receipt::default());
    assert_eq!(writer.write_histograms(at, &samples(STALE_MARKER), &histograms).await, Receipt::default());
    let reply = querier.instant_reply("m", earlier).await.unwrap();
    assert_eq!((reply.series.len(), reply.histograms), (2, histograms.clone()));
    assert_eq!(querier.instant("m", at).await.unwrap(), []);
}
