//! Reads from Secrets Manager and Parameter Store.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::{HeaderName, HeaderValue};
use serde_json::{Value, json};

use super::{Aws, Service, SigV4Config};
use crate::endpoint::Request;

/// A secret's current value, or one field of the JSON object that it holds.
pub(crate) async fn secret_value(aws: &Aws, id: &str, key: Option<&str>) -> Result<String, String> {
    let input = json!({"SecretId": id});
    let answer = call(aws, Service::SECRETS_MANAGER, "secretsmanager.GetSecretValue", id, &input).await?;
    let binary = || String::from_utf8(BASE64_STANDARD.decode(answer["SecretBinary"].as_str()?).ok()?).ok();
    let text = answer["SecretString"].as_str().map(str::to_owned).or_else(binary).ok_or("it holds no text")?;
    let Some(key) = key else { return Ok(text) };
    let fields: Value = serde_json::from_str(&text).map_err(|_| "the secret is not JSON")?;
    match &fields[key] {
        Value::String(value) => Ok(value.clone()),
        Value::Number(value) => Ok(value.to_string()),
        _ => Err("the secret has no text under that key".to_owned()),
    }
}

/// A parameter's value, decrypted.
pub(crate) async fn parameter(aws: &Aws, name: &str) -> Result<String, String> {
    let input = json!({"Name": name, "WithDecryption": true});
    let answer = call(aws, Service::SSM, "AmazonSSM.GetParameter", name, &input).await?;
    Ok(answer["Parameter"]["Value"].as_str().ok_or("it holds no text")?.to_owned())
}

async fn call(
    aws: &Aws,
    service: Service,
    operation: &'static str,
    resource: &str,
    input: &Value,
) -> Result<Value, String> {
    let endpoint = service.endpoint(aws, resource, SigV4Config::default()).await?;
    let request = Request::post("", "application/x-amz-json-1.1", input.to_string())
        .header(HeaderName::from_static("x-amz-target"), HeaderValue::from_static(operation))
        .wanting_whole_answer();
    let response = endpoint.send(&request).await?.successful()?;
    serde_json::from_slice(&response.body).map_err(|_| format!("{} did not answer with JSON", response.place))
}
