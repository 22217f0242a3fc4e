//! Telling Loro where each mark expands.

use loro::{ExpandType, LoroDoc, StyleConfig};
use pleach::__binding::{Expand, MarkRules};

pub(crate) fn configure_marks(doc: &LoroDoc, marks: &MarkRules) {
    let mut styles = doc.config().text_style_config().read().clone();
    // No style has an empty name, so this finds the default if there is one.
    let has_default = styles.get(&"".into()).is_some();
    for (name, expand) in &marks.0 {
        let expand = match expand {
            Expand::None => ExpandType::None,
            Expand::Before => ExpandType::Before,
            Expand::After => ExpandType::After,
            Expand::Both => ExpandType::Both,
        };
        styles.insert((*name).into(), StyleConfig { expand });
    }
    doc.config_text_style(styles);
    if !has_default {
        doc.config_default_text_style(Some(StyleConfig { expand: ExpandType::After }));
    }
}
