//! `nightbell init`: creates the store.

use nightbell_remote::Aws;
use nightbell_ruler::{Error, open_store};
use nightbell_store::DynamoStore;

use crate::args::StateArgs;
use crate::failure::Failure;
use crate::output;

pub(crate) async fn run(args: StateArgs) -> Result<(), Failure> {
    let aws = Aws::from_env();
    match args.state.strip_prefix("dynamodb://") {
        Some(table) => DynamoStore::new(aws.config().await, table, None).create_table().await.map_err(Error::from)?,
        None => drop(open_store(&args.state, None, &aws).await?),
    }
    output::print(format!("{} is ready\n", args.state))
}
