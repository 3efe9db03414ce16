//! The parameters that the command line gives, section by section. r2r reads too few kinds of section, and merges them.

use std::ffi::{CStr, CString};

use anyhow::{Result, ensure};
use r2r::ParameterValue;
use r2r_rcl as rcl;

/// One node's part of a parameter file, or one `-p`.
pub(super) struct Section {
    /// A node's name, or a pattern for several.
    pub node: String,
    pub values: Vec<(String, ParameterValue)>,
}

impl Section {
    /// As in rclcpp, `*` stands for one part of the name and `**` for any number. A bare name, which rclcpp takes to be
    /// in the root namespace, holds in every namespace.
    pub fn is_for(&self, full_name: &str) -> bool {
        fn matches(pattern: &[&str], name: &[&str]) -> bool {
            match pattern.split_first() {
                None => name.is_empty(),
                Some((&"**", rest)) => (0..=name.len()).any(|skipped| matches(rest, &name[skipped..])),
                Some((part, rest)) => {
                    name.first().is_some_and(|first| ["*", first].contains(part)) && matches(rest, &name[1..])
                }
            }
        }
        let [pattern, name] =
            [&self.node, full_name].map(|text| text.trim_start_matches('/').split('/').collect::<Vec<_>>());
        matches(&pattern, &name) || name.last() == Some(&self.node.as_str())
    }

    /// Whether nodes of other names read it too.
    pub fn is_shared(&self) -> bool {
        self.node.ends_with('*')
    }
}

/// The sections that are for this node, so ordered that a later argument wins over an earlier one.
pub(super) fn sections_for(full_name: &str, arguments: &[String]) -> Result<Vec<Section>> {
    let mut ours = Vec::new();
    for pair in arguments.windows(2).filter(|pair| ["-p", "--param", "--params-file"].contains(&pair[0].as_str())) {
        let (matched, others): (Vec<_>, Vec<_>) =
            parse(pair)?.into_iter().partition(|section| section.is_for(full_name));
        let is_namesake = |section: &Section| section.node.rsplit('/').next() == full_name.rsplit('/').next();
        if matched.is_empty() || (others.iter().any(is_namesake) && matched.iter().all(Section::is_shared)) {
            tracing::warn!("{} has no section for {full_name}", pair[1]);
        }
        ours.extend(matched);
    }
    Ok(ours)
}

/// What rcl makes of a flag and its value, so that every value gets the type that it has in any other node.
fn parse(pair: &[String]) -> Result<Vec<Section>> {
    let words = [c"--ros-args".to_owned(), CString::new(pair[0].as_str())?, CString::new(pair[1].as_str())?];
    let pointers = words.each_ref().map(|word| word.as_ptr());
    let mut table = std::ptr::null_mut();
    // SAFETY: `words` outlives the parsing. The table is a copy that is ours to free, and is read only within the sizes
    // that it states.
    unsafe {
        let mut parsed = rcl::rcl_get_zero_initialized_arguments();
        let code = rcl::rcl_parse_arguments(3, pointers.as_ptr(), rcl::rcutils_get_default_allocator(), &mut parsed);
        ensure!(code == 0, "ROS 2 cannot read {} {}", pair[0], pair[1]);
        let code = rcl::rcl_arguments_get_param_overrides(&parsed, &mut table);
        rcl::rcl_arguments_fini(&mut parsed);
        ensure!(code == 0, "ROS 2 cannot hand over the parameters of {}", pair[1]);
        let Some(&rcl::rcl_params_t { node_names, params, num_nodes, .. }) = table.as_ref() else {
            return Ok(Vec::new());
        };
        let sections = items(node_names, num_nodes).iter().zip(items(params, num_nodes)).map(|(node, given)| {
            let names = items(given.parameter_names, given.num_params).iter().map(|name| text(*name));
            let values = items(given.parameter_values, given.num_params).iter().map(|variant| value(variant));
            Section { node: text(*node), values: names.zip(values).collect() }
        });
        let sections = sections.collect();
        rcl::rcl_yaml_node_struct_fini(table);
        Ok(sections)
    }
}

/// # Safety
/// `first` is null or points to `count` items that outlive the slice.
unsafe fn items<'a, T>(first: *const T, count: usize) -> &'a [T] {
    if first.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(first, count) } }
}

/// # Safety
/// `start` points to a C string.
unsafe fn text(start: *const std::ffi::c_char) -> String {
    unsafe { CStr::from_ptr(start) }.to_string_lossy().into_owned()
}

/// # Safety
/// Each of the variant's pointers is null or valid.
unsafe fn value(variant: &rcl::rcl_variant_t) -> ParameterValue {
    use ParameterValue::{Bool, BoolArray, Double, DoubleArray, Integer, IntegerArray, NotSet, StringArray};
    unsafe {
        let texts =
            |list: &rcl::rcutils_string_array_t| items(list.data, list.size).iter().map(|each| text(*each)).collect();
        let kinds = [
            variant.bool_value.as_ref().copied().map(Bool),
            variant.integer_value.as_ref().copied().map(Integer),
            variant.double_value.as_ref().copied().map(Double),
            (!variant.string_value.is_null()).then(|| ParameterValue::String(text(variant.string_value))),
            variant.bool_array_value.as_ref().map(|list| BoolArray(items(list.values, list.size).to_vec())),
            variant.integer_array_value.as_ref().map(|list| IntegerArray(items(list.values, list.size).to_vec())),
            variant.double_array_value.as_ref().map(|list| DoubleArray(items(list.values, list.size).to_vec())),
            variant.string_array_value.as_ref().map(texts).map(StringArray),
        ];
        kinds.into_iter().flatten().next().unwrap_or(NotSet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_for(node: &str, full_name: &str) -> bool {
        Section { node: node.to_owned(), values: Vec::new() }.is_for(full_name)
    }

    #[test]
    fn wildcards_stand_for_one_part_of_the_name_or_for_any_number() {
        for node in ["/**", "**", "/**/mapper", "/*/mapper", "/r1/*", "/r1/**", "r1/mapper", "/r1/**/mapper", "mapper"]
        {
            assert!(is_for(node, "/r1/mapper"), "{node}");
        }
        for node in ["/*", "/mapper", "/r2/*", "/r2/**", "/*/*/mapper", "/**/other", "/r1", "/r1/mapper/*", "r1/map"] {
            assert!(!is_for(node, "/r1/mapper"), "{node}");
        }
        assert!(is_for("/**/mapper", "/mapper") && is_for("/*", "/mapper") && !is_for("/*/mapper", "/mapper"));
    }
}
