use super::Page;

pub const PAGE: Page = Page {
    title: "A value has more digits than its column declares",
    why: "",
    example: "",
    fix: "",
};
