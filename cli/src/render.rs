//! `nightbell render`: the rules as they run, in one file.

use std::collections::BTreeSet;

use nightbell_remote::Aws;
use nightbell_ruler::Overrides;

use crate::args::RenderArgs;
use crate::failure::Failure;
use crate::{output, rule_files};

pub(crate) async fn run(args: RenderArgs) -> Result<(), Failure> {
    let aws = Aws::from_env();
    let config = args.config.source(Overrides::default()).current(&aws).await?;
    let files = rule_files::load(&args.rules.paths, &rule_files::load_options(&args.config, &config), &aws).await;
    let (mut names, mut groups) = (BTreeSet::new(), Vec::new());
    for (file, rules) in files.all_valid()? {
        for mut group in rules.groups {
            // One file cannot hold two groups of one name.
            while !names.insert(group.name.clone()) {
                group.name = format!("{} ({file})", group.name);
            }
            groups.push(group);
        }
    }
    output::print(nightbell_rules::render(&groups))
}
