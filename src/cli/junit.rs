//! Test results as JUnit XML.

pub struct Case {
    pub name: String,
    pub seconds: f64,
    pub verdict: Verdict,
}

pub enum Verdict {
    Passed,
    Failed(String),
    /// It could not be run.
    Broken(String),
}

fn escape(text: &str) -> String {
    let text = text.replace(|c: char| c.is_control() && c != '\n', " ");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// A suite for each file.
pub fn document(files: &[(String, Vec<Case>)]) -> String {
    let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n");
    for (file, cases) in files {
        let file = escape(file);
        let failures = cases.iter().filter(|case| matches!(case.verdict, Verdict::Failed(_))).count();
        let errors = cases.iter().filter(|case| matches!(case.verdict, Verdict::Broken(_))).count();
        xml += &format!(
            "  <testsuite name=\"{file}\" tests=\"{}\" failures=\"{failures}\" errors=\"{errors}\">\n",
            cases.len()
        );
        for Case { name, seconds, verdict } in cases {
            let element = |tag: &str, why: &str| {
                format!("<{tag} message=\"{}\">{}</{tag}>", escape(why.lines().next().unwrap_or("")), escape(why))
            };
            let body = match verdict {
                Verdict::Passed => String::new(),
                Verdict::Failed(why) => element("failure", why),
                Verdict::Broken(why) => element("error", why),
            };
            xml += &format!(
                "    <testcase classname=\"{file}\" name=\"{}\" time=\"{seconds:.3}\">{body}</testcase>\n",
                escape(name)
            );
        }
        xml += "  </testsuite>\n";
    }
    xml + "</testsuites>\n"
}
